//! The kalinv model protocol.

mod request;

pub use request::{
    Fidelity, INPUT_FILE, OUTPUT_FILE, PROTOCOL, Request, STDERR_FILE, STDOUT_FILE, Value,
};

//! The kalinv model protocol, and a shim for models written in Rust.
//!
//! ```no_run
//! use kalinv_protocol::{Answer, serve};
//!
//! fn main() -> std::process::ExitCode {
//!     serve(|request| {
//!         let speed = request.number("speed")?;
//!         Ok(Answer::new().output("height", [speed, 2.0 * speed]))
//!     })
//! }
//! ```

mod answer;
mod lookup;
mod request;
mod serve;

pub use answer::Answer;
pub use lookup::ParameterError;
pub use request::{
    Fidelity, INPUT_FILE, OUTPUT_FILE, PERSISTENT_VARIABLE, PROTOCOL, Request, STDERR_FILE,
    STDOUT_FILE, Value,
};
pub use serve::serve;

//! `kalinv export`.

mod arguments;
mod tables;
mod templates;

pub use arguments::{Arguments, execute};

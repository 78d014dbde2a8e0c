//! `kalinv export`.

mod arguments;
mod tables;
mod templates;

pub use arguments::{Arguments, execute, write_predicted_samples};

//! A model's input files, filled in with a run's parameters.

mod bounds;
mod file;
mod jinja;
mod named;
mod pest;
mod slips;
mod width;

pub use file::Template;
pub use named::ValueNames;

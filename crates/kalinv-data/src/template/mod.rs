//! A model's input files, filled in with a run's parameters.

mod bounds;
mod file;
mod jinja;
mod pest;
mod width;

pub use file::Template;

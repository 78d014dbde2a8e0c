//! The readers and templates, through the crate's interface.

mod answers;
mod arrays;
mod keys;
mod properties;
mod support;
mod tables;
mod templates;
mod texts;

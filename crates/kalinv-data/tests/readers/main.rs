//! The readers and templates, through the crate's interface.

mod answers;
mod arrays;
mod censored;
mod instructions;
mod keys;
mod layouts;
mod pairing;
mod places;
mod properties;
mod structure;
mod support;
mod tables;
mod templates;
mod texts;
mod workbooks;

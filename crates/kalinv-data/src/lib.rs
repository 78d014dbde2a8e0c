//! Files to numbers and back: sources, a model's answer, and templates.
//!
//! This crate is a part of the `kalinv` command, and its interface may change in any release.

mod answer;
mod error;
mod file;
mod json;
mod limits;
mod names;
mod number;
mod source;
mod template;
mod text;

pub use answer::{Answer, AnswerError, Fault, Wanted, read_answer};
pub use error::Error;
pub use names::nearest;
pub use source::{BlankRows, DateOrder, Decimal, FileSource, Keys, Numbers};
pub use template::Template;
pub use text::decode_text;

//! What a run left in its folder, read into one vector.

mod document;
mod locate;
mod members;
mod read;
mod sink;
mod sourced;
mod types;

pub use read::{read_answer, read_each};
pub use types::{Answer, AnswerError, Fault, Wanted};

//! What a run left in its folder, read into one vector.

mod document;
mod locate;
mod members;
mod read;
mod sink;
mod sourced;
mod surplus;
mod types;
mod values;

pub use read::{read_answer, read_each};
pub use surplus::Surplus;
pub use types::{Answer, AnswerError, Fault, Wanted};

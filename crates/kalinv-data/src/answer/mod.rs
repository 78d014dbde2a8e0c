//! What a run left in its folder, read into one vector.

mod document;
mod locate;
mod members;
mod predicted;
mod read;
mod sink;
mod sourced;
mod surplus;
mod types;
mod values;

pub use predicted::{Predicted, read_predicted};
pub use read::{read_answer, read_each};
pub use surplus::{Other, Surplus};
pub use types::{Answer, AnswerError, Fault, Wanted};

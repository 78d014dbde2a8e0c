//! The append-only record of finished attempts and iterations.

mod frame;
mod history;
mod reader;
mod writer;

pub use frame::Payload;
pub use history::History;
pub use reader::{Entry, Reader};
pub use writer::Journal;

//! The append-only file of finished attempts and iterations. [`Archive`](super::Archive) reads it.

mod frame;
mod names;
mod reader;
mod record;
mod writer;

pub use names::Names;
pub use reader::Extent;
pub(super) use reader::Reader;
pub use record::{AttemptRecord, Failure, IterationRecord, ModelRecord, Reason, Record, RunId};
pub use writer::Journal;

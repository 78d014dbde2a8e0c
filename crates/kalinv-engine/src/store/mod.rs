//! A calibration's folder: plain files that survive any interruption. See docs/format.md.

pub mod checkpoint;
pub mod durable;
mod folder;
pub mod journal;
mod lock;
mod manifest;
mod record;
pub mod runs;
mod sealed;
mod tally;
mod verification;

pub use folder::Folder;
pub use lock::Lock;
pub use manifest::{Manifest, StoredProblem};
pub use record::{AttemptRecord, Failure, IterationRecord, Reason, Record, RunId};
use sealed::{read_sealed, write_sealed};
pub use tally::Tally;
pub use verification::StoredVerification;

/// The version of the folder's layout and files.
pub const FORMAT: u32 = 1;

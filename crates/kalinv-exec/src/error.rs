//! The ways in which a batch fails.

use crate::HostError;

/// Why a batch could not be run to its end.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{0}")]
    Host(HostError),
    /// The executor's settings cannot work. The message gives the remedy.
    #[error("{0}")]
    Settings(String),
    /// The machine or the scheduler failed. The message gives the remedy.
    #[error("{0}")]
    System(String),
}

//! How a command ends, and the exit status of each way.

use std::io;
use std::path::Path;

pub type Result<T> = std::result::Result<T, Error>;

/// Why a command did not finish. The texts are complete messages for the user.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Bad usage or input.
    #[error("{0}")]
    Input(String),
    /// The model, the method or the machine failed.
    #[error("{0}")]
    Failed(String),
    /// Stopped from outside, with nothing lost.
    #[error("{0}; nothing is lost, so run the same command again")]
    Interrupted(Interruption),
}

/// What stopped a calibration from outside.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Interruption {
    #[error("stopped at the wall-time limit")]
    Walltime,
    #[error("stopped by signal {0}")]
    Signal(i32),
}

impl Error {
    pub fn exit_status(&self) -> u8 {
        match self {
            Self::Failed(_) => 1,
            Self::Input(_) => 2,
            Self::Interrupted(Interruption::Walltime) => 75,
            Self::Interrupted(Interruption::Signal(number)) => 128 + *number as u8,
        }
    }

    /// A failure to `action` ("write", "read") a file that kalinv looks after.
    pub fn io(action: &str, path: &Path, error: &io::Error) -> Self {
        use io::ErrorKind::{
            FileTooLarge, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull,
        };
        let remedy = match error.kind() {
            StorageFull | QuotaExceeded | FileTooLarge => {
                ". Free some disk space, then run the same command: finished runs are kept"
            }
            PermissionDenied | ReadOnlyFilesystem => {
                ". Check its permissions, or choose another folder with --out"
            }
            _ => "",
        };
        Self::Failed(format!("cannot {action} {}: {error}{remedy}", path.display()))
    }
}

/// Names the file in an I/O error.
pub trait IoContext<T> {
    fn to(self, action: &str, path: &Path) -> Result<T>;
}

impl<T> IoContext<T> for io::Result<T> {
    fn to(self, action: &str, path: &Path) -> Result<T> {
        self.map_err(|error| Error::io(action, path, &error))
    }
}

impl From<kalinv_exec::Error> for Error {
    fn from(error: kalinv_exec::Error) -> Self {
        match error {
            kalinv_exec::Error::Host(error) => {
                error.downcast().map_or_else(|other| Self::Failed(other.to_string()), |own| *own)
            }
            kalinv_exec::Error::Settings(message) => Self::Input(message),
            kalinv_exec::Error::System(message) => Self::Failed(message),
        }
    }
}

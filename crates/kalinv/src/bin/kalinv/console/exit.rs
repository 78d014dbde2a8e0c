//! How a command that did not finish ends: the one place where errors become exit statuses.

use std::sync::OnceLock;

use kalinv::ErrorKind;
use kalinv_engine::error::{Error, Interruption, NOTHING_LOST};

/// The first signal that asked kalinv to stop.
pub(super) static STOP_SIGNAL: OnceLock<i32> = OnceLock::new();

pub struct Exit {
    pub status: u8,
    pub message: String,
}

impl Exit {
    fn new(kind: ErrorKind, message: String) -> Self {
        match kind {
            ErrorKind::Cancelled => Self::stopped(),
            ErrorKind::Walltime => Self { status: 75, message },
            ErrorKind::Input | ErrorKind::InUse => Self { status: 2, message },
            _ => Self { status: 1, message },
        }
    }

    /// By a signal, or else by the wall-time limit. SIGUSR1 is Slurm's warning of that limit.
    pub(super) fn stopped() -> Self {
        let Some(&number) = STOP_SIGNAL.get().filter(|&&number| number != libc::SIGUSR1) else {
            return Error::Interrupted(Interruption::Walltime).into();
        };
        let message = format!("stopped by signal {number}; {NOTHING_LOST}");
        Self { status: 128 + number as u8, message }
    }
}

impl From<Error> for Exit {
    fn from(error: Error) -> Self {
        Self::new(error.kind(), error.to_string())
    }
}

impl From<kalinv::Error> for Exit {
    fn from(error: kalinv::Error) -> Self {
        Self::new(error.kind(), error.to_string())
    }
}

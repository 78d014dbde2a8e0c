//! How a command that did not finish ends: the one place where errors become exit statuses.

use kalinv::ErrorKind;
use kalinv_engine::error::{Error, Interruption, NOTHING_LOST};

use super::signals;

pub struct Exit {
    pub status: u8,
    pub message: String,
}

impl Exit {
    fn new(kind: ErrorKind, message: String) -> Self {
        match kind {
            ErrorKind::Cancelled => signals::interruption(),
            ErrorKind::Walltime => Self { status: 75, message },
            ErrorKind::Input | ErrorKind::InUse => Self { status: 2, message },
            _ => Self { status: 1, message },
        }
    }

    pub(super) fn at_walltime() -> Self {
        Error::Interrupted(Interruption::Walltime).into()
    }

    pub(super) fn by_signal(number: i32) -> Self {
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

//! Waiting for a stop or a timeout.

use std::future::pending;
use std::time::Duration;

use tokio::sync::watch;

use crate::{Ending, Error, Stop};

/// A view of the batch's [`Stop`] level.
#[derive(Clone)]
pub(super) struct StopSignal(pub watch::Receiver<Stop>);

/// Why kalinv ends a run that is still going.
pub(super) enum Interruption {
    Stopped,
    TimedOut(Duration),
    /// It can never start, and nor could another. The batch ends.
    Stuck(Error),
}

impl StopSignal {
    /// Also true once the batch is abandoned, which a blocking thread would not otherwise notice.
    pub fn has_risen(&self) -> bool {
        *self.0.borrow() > Stop::No || self.0.has_changed().is_err()
    }

    /// Returns once the stop is at `level` or above.
    pub async fn reaches(&self, level: Stop) {
        let sender_is_gone = self.0.clone().wait_for(|stop| *stop >= level).await.is_err();
        if sender_is_gone {
            pending().await
        }
    }

    /// Returns at a stop, or once `timeout` has passed.
    pub async fn interruption(&self, timeout: Option<Duration>) -> Interruption {
        let stopped = self.reaches(Stop::Leave);
        match timeout {
            None => stopped.await,
            Some(limit) if tokio::time::timeout(limit, stopped).await.is_err() => {
                return Interruption::TimedOut(limit);
            }
            Some(_) => {}
        }
        Interruption::Stopped
    }
}

impl Interruption {
    /// What to report: nothing for a stopped run, whatever it does from here on.
    pub fn ending(self) -> Result<Option<Ending>, Error> {
        match self {
            Self::Stopped => Ok(None),
            Self::TimedOut(limit) => Ok(Some(Ending::TimedOut(format!(
                "it passed its timeout of {}",
                humantime::format_duration(limit)
            )))),
            Self::Stuck(error) => Err(error),
        }
    }
}

//! The choice of executor.

use std::sync::Arc;

use tokio::sync::watch;

use crate::local::Local;
use crate::slurm::Slurm;
use crate::{Attempt, Host, HostError};

/// Whether a batch is to end early. It only ever rises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stop {
    #[default]
    No,
    /// Start nothing. Local runs get TERM, then KILL after the grace period; Slurm jobs carry on.
    Leave,
    /// The same, and Slurm jobs are cancelled.
    Cancel,
    /// Wait for nothing: local runs get KILL.
    Now,
    /// The same, and Slurm jobs are cancelled.
    CancelNow,
}

impl Stop {
    /// The stop that obeys both orders.
    pub fn and(self, other: Self) -> Self {
        match self.max(other) {
            Self::Now if self.cancels_jobs() || other.cancels_jobs() => Self::CancelNow,
            higher => higher,
        }
    }

    pub(crate) fn cancels_jobs(self) -> bool {
        matches!(self, Self::Cancel | Self::CancelNow)
    }
}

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

/// Runs batches, one at a time.
pub enum Executor {
    Local(Box<Local>),
    Slurm(Box<Slurm>),
}

impl Executor {
    /// Runs the attempts and their retries, giving them their turns in order, until all are settled or `stop` rises.
    pub async fn run(
        &mut self,
        attempts: Vec<Attempt>,
        host: Arc<dyn Host>,
        stop: watch::Receiver<Stop>,
    ) -> Result<(), Error> {
        match self {
            Self::Local(local) => local.run(attempts, host, stop).await,
            Self::Slurm(slurm) => slurm.run(attempts, host, stop).await,
        }
    }

    /// Ends whatever outlives a batch on this machine, such as persistent models.
    pub async fn close(self, stop: watch::Receiver<Stop>) {
        if let Self::Local(local) = self {
            local.close(stop).await;
        }
    }
}

//! The choice of executor.

use std::sync::Arc;

use tokio::sync::watch;

use crate::local::Local;
use crate::slurm::Slurm;
use crate::{Attempt, Error, Host, Stop};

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

#![allow(unused_variables)]
use std::sync::Arc;
use std::time::Duration;

use kalinv_protocol::Fidelity;
use tokio::sync::watch;

use crate::{Attempt, Error, Host, Models, Stop};

/// How runs share this machine, or this Slurm allocation.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The slots; a run takes as many as it has cpus. By default, the cores this process may use.
    pub jobs: Option<usize>,
    /// The time between TERM and KILL.
    pub grace: Duration,
    /// Whether each run is started through `srun`, which spreads them over the allocation's nodes.
    pub srun: bool,
}

pub struct Local {}

impl Local {
    /// Fails with `Error::Settings` if a command is missing or not executable.
    pub fn new(models: Models, settings: Settings) -> Result<Self, Error> {
        todo!()
    }
    /// How many runs of this fidelity fit at once.
    pub fn runs_at_once(&self, fidelity: Fidelity) -> usize {
        todo!()
    }
    pub(crate) async fn run(
        &mut self,
        attempts: Vec<Attempt>,
        host: Arc<dyn Host>,
        stop: watch::Receiver<Stop>,
    ) -> Result<(), Error> {
        todo!()
    }
    pub(crate) async fn close(self, stop: watch::Receiver<Stop>) {
        todo!()
    }
}

/// Call first in `main`. If this process was started as the watchdog, does that job and exits.
pub fn become_watchdog_if_asked() {}

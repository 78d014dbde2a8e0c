//! The Slurm executor as the coordinator sees it.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::time::Duration;

use kalinv_protocol::Fidelity;
use tokio::sync::watch;

use super::Settings;
use super::batch::Batch;
use super::ledger::{Ledger, Submission};
use super::listing::State;
use super::scheduler::Scheduler;
use super::script::command_line;
use crate::model::all_of;
use crate::{Attempt, Error, Host, Models, Stop, launcher};

pub struct Slurm {
    cluster: Arc<Cluster>,
}

/// What lasts from batch to batch.
pub(super) struct Cluster {
    pub models: Vec<Models>,
    pub settings: Settings,
    pub ledger: Ledger,
    /// The most jobs in an array that the cluster has not yet refused.
    pub longest_array: AtomicUsize,
}

impl Slurm {
    /// `state` is an absolute path inside the calibration folder, made at the first submission.
    pub fn new(models: Vec<Models>, settings: Settings, state: PathBuf) -> Result<Self, Error> {
        for model in all_of(&models) {
            command_line(model)?;
            launcher::warn_of_lost_variables(model);
        }
        let (ledger, longest_array) = (Ledger::new(state), AtomicUsize::new(usize::MAX));
        Ok(Self { cluster: Arc::new(Cluster { models, settings, ledger, longest_array }) })
    }

    /// The most jobs that may run at once, if there is a cap.
    pub fn max_jobs(&self) -> Option<usize> {
        self.cluster.settings.max_jobs
    }

    /// How many runs of this fidelity a job makes in turn.
    pub fn runs_per_job(&self, fidelity: Fidelity) -> usize {
        self.cluster.settings.resources.get(fidelity).runs_per_job()
    }

    pub(crate) async fn run(
        &mut self,
        attempts: Vec<Attempt>,
        host: Arc<dyn Host>,
        mut stop: watch::Receiver<Stop>,
    ) -> Result<(), Error> {
        // Nearly every step blocks on a shared file system or on the host, so it gets a thread.
        let cluster = Arc::clone(&self.cluster);
        let (orders, order) = watch::channel(*stop.borrow());
        let mut batch =
            tokio::task::spawn_blocking(move || Batch::new(&cluster, &*host, order).run(attempts));
        // Only the first order is passed on, so that a second Ctrl-C leaves no job uncancelled.
        let first_order = async { stop.wait_for(|&stop| stop != Stop::No).await.map(|stop| *stop) };
        let outcome = tokio::select! {
            outcome = &mut batch => outcome,
            Ok(first) = first_order => {
                orders.send_replace(first);
                batch.await
            }
        };
        outcome.map_err(|error| Error::System(format!("the Slurm executor failed: {error}")))?
    }
}

/// Cancels the jobs that no coordinator is watching, and says how many were in the queue.
///
/// A later resume keeps the runs that had finished, and makes the others again.
pub fn cancel(state: &Path, command_timeout: Duration) -> Result<usize, Error> {
    let ledger = Ledger::new(state.to_owned());
    let mut submissions = ledger.load()?;
    if submissions.is_empty() {
        return Ok(0);
    }
    let scheduler = Scheduler::new(command_timeout, watch::channel(Stop::No).1);
    let listing = scheduler.list(&submissions.iter().collect::<Vec<_>>());
    withdraw(submissions.iter_mut(), &ledger, &scheduler)?;
    let listing = listing.map_err(|complaint| {
        Error::System(format!("the jobs were cancelled, but squeue failed: {complaint}"))
    })?;
    let queued = submissions.iter().filter_map(|submission| {
        let listed = listing.get(&submission.name)?;
        let states = (0..submission.jobs).filter_map(|index| listed.state(index));
        Some(states.filter(|state| !matches!(state, State::Over(..))).count())
    });
    Ok(queued.sum())
}

/// Cancels arrays, noting first that it was kalinv that did.
pub(super) fn withdraw<'a>(
    submissions: impl Iterator<Item = &'a mut Submission>,
    ledger: &Ledger,
    scheduler: &Scheduler,
) -> Result<(), Error> {
    let mut outcome = Ok(());
    for submission in submissions {
        submission.withdrawn = true;
        // A full disk is no reason to leave jobs running.
        let noted = ledger.save(submission);
        let cancelled = scheduler.cancel(submission, false).map_err(|complaint| {
            Error::System(format!(
                "the jobs named {} may still be running, since scancel failed: {complaint}. \
                 Try `kalinv cancel` again",
                submission.name
            ))
        });
        outcome = outcome.and(cancelled).and(noted);
    }
    outcome
}

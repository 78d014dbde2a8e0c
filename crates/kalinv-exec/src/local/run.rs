//! What one attempt works with, and how its end is told from kalinv's own.

use std::sync::Arc;
use std::time::Duration;

use rustix::process::Pid;
use tokio::sync::Semaphore;

use super::signals::STOP_SIGNALS;
use super::stop::{Interruption, StopSignal};
use super::watchdog::Watchdog;
use super::{allocation, steps};
use crate::{Attempt, Ending, Error, Host, Stop};

/// How long a run that died of a stop signal waits for kalinv to get the same one.
const WAIT_AFTER_STOP_SIGNAL: Duration = Duration::from_secs(1);
/// The same for any other failure in a Slurm job, where a model may have caught the signal.
const WAIT_IN_SLURM_JOB: Duration = Duration::from_millis(250);

/// Why a run did not start.
pub(super) enum StartError {
    /// The run fails, with this reason.
    Model(String),
    /// The batch ends, and nothing is held against the run.
    Machine(Error),
}

/// All that an attempt needs while it runs.
#[derive(Clone)]
pub(super) struct Context {
    pub attempt: Attempt,
    pub timeout: Option<Duration>,
    /// Its places in the list of GPUs.
    pub gpus: Vec<usize>,
    pub shared: Arc<Shared>,
}

/// What is the same for every attempt of a batch.
pub(super) struct Shared {
    pub host: Arc<dyn Host>,
    pub stop: StopSignal,
    pub grace: Duration,
    pub watchdog: Arc<Watchdog>,
    /// The descriptors that may be spent on seeing runs end.
    pub spare_files: Semaphore,
}

impl StartError {
    pub fn into_ending(self) -> Result<Ending, Error> {
        match self {
            Self::Model(reason) => Ok(Ending::NotStarted(reason)),
            Self::Machine(error) => Err(error),
        }
    }
}

impl Context {
    /// Returns when the run must be ended.
    pub async fn interruption(&self) -> Interruption {
        self.shared.stop.interruption(self.timeout).await
    }

    /// The same for a run that is this process group, and so may wait inside `srun`.
    pub async fn interruption_of(&self, leader: Pid, is_persistent: bool) -> Interruption {
        if !allocation::is_inside() {
            return self.interruption().await;
        }
        tokio::select! {
            biased;
            () = self.shared.stop.reaches(Stop::Leave) => Interruption::Stopped,
            interruption = steps::time_run(leader, self.timeout, is_persistent) => interruption,
        }
    }

    /// How long to wait for a stop that may be behind this ending, if one may be.
    fn wait_for_stop(&self, ending: &Ending) -> Option<Duration> {
        let ends_jobs = |signal| signal == libc::SIGKILL || STOP_SIGNALS.contains(&signal);
        match *ending {
            Ending::TimedOut(_) => None,
            Ending::Signal(signal) if ends_jobs(signal) => Some(WAIT_AFTER_STOP_SIGNAL),
            // A shell or srun passes on its child's signal as 128 + N.
            Ending::ExitStatus(status) if ends_jobs(status - 128) => Some(WAIT_AFTER_STOP_SIGNAL),
            _ if allocation::is_inside() => Some(WAIT_IN_SLURM_JOB),
            _ => self.shared.stop.has_risen().then_some(Duration::ZERO),
        }
    }

    /// Whether no stop can be behind this ending. Blocks.
    pub fn is_own_ending(&self, ending: &Ending) -> bool {
        self.wait_for_stop(ending).is_none()
            || *ending == Ending::Finished && self.shared.host.has_answer(&self.attempt)
    }

    /// Slurm and a shutdown signal every process, and a model may die before kalinv gets its turn.
    /// Recording that as a failure would change the answer; running it again on resume is harmless.
    ///
    /// The answer is looked for under a permit of `reading`.
    pub async fn died_of_the_stop(
        &self,
        ending: &Ending,
        reading: &Semaphore,
    ) -> Result<bool, Error> {
        let Some(wait) = self.wait_for_stop(ending) else { return Ok(false) };
        if *ending == Ending::Finished {
            let _permit = reading.acquire().await;
            if self.blocking(|context| Ok(context.is_own_ending(&Ending::Finished))).await? {
                return Ok(false);
            }
        }
        Ok(tokio::time::timeout(wait, self.shared.stop.reaches(Stop::Leave)).await.is_ok())
    }

    /// [`off_the_runtime`], for work that needs the context.
    pub async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let context = self.clone();
        off_the_runtime(move || work(&context)).await
    }
}

/// Does blocking work on another thread.
pub(super) async fn off_the_runtime<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Error> + Send + 'static,
) -> Result<T, Error> {
    joined(tokio::task::spawn_blocking(work).await)
}

/// A task's result. Its panic ends the batch in good order, like any other error.
pub(super) fn joined<T>(
    task: Result<Result<T, Error>, tokio::task::JoinError>,
) -> Result<T, Error> {
    task.map_err(|error| Error::System(format!("this is a bug in kalinv: {error}")))?
}

//! One attempt, from its folder to its record.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, oneshot};

use super::allocation;
use super::group::STOP_SIGNALS;
use super::stop::{Interruption, StopSignal};
use super::watchdog::Watchdog;
use crate::{Attempt, Ending, Error, Host, Next, Stop};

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
    pub host: Arc<dyn Host>,
    pub stop: StopSignal,
    pub timeout: Option<Duration>,
    pub grace: Duration,
    pub watchdog: Arc<Watchdog>,
    /// Bounds the answers being read at once, and with them open files and memory.
    pub finishing: Arc<Semaphore>,
}

/// An attempt's place in the order of starts. Folders are prepared side by side.
pub(super) struct Turn {
    /// Closes when the attempt before has started.
    pub previous: Option<oneshot::Receiver<()>>,
    pub _next: oneshot::Sender<()>,
    pub _starting: OwnedSemaphorePermit,
}

/// When an attempt started, by the calendar and by a clock that never jumps.
type Start = (SystemTime, Instant);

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
        self.stop.interruption(self.timeout).await
    }

    /// `start` gets the request and may block. `supervise` gives no ending for a stopped run.
    pub async fn carry_out<Running: Send + 'static, Supervision>(
        &self,
        mut turn: Turn,
        start: impl FnOnce(&Self, Vec<u8>) -> Result<Running, StartError> + Send + 'static,
        supervise: impl FnOnce(Running) -> Supervision,
    ) -> Result<Next, Error>
    where
        Supervision: Future<Output = Result<Option<Ending>, Error>>,
    {
        let launch = self.blocking(move |context| {
            let request = context.host.prepare(&context.attempt).map_err(Error::Host)?;
            if let Some(previous) = turn.previous.take() {
                let _ = previous.blocking_recv();
            }
            if context.stop.has_risen() {
                return Ok(None);
            }
            context.host.started(&context.attempt);
            let launch = ((SystemTime::now(), Instant::now()), start(context, request));
            drop(turn);
            Ok(Some(launch))
        });
        let Some((started, running)) = launch.await? else { return Ok(Next::Done) };
        let ending = match running {
            Ok(running) => supervise(running).await?,
            Err(error) => Some(error.into_ending()?),
        };
        match ending {
            Some(ending) => self.report(ending, started).await,
            None => Ok(Next::Done),
        }
    }

    async fn report(&self, ending: Ending, (date, clock): Start) -> Result<Next, Error> {
        let took = clock.elapsed();
        if self.died_of_the_stop(&ending).await? {
            return Ok(Next::Done);
        }
        let _permit = self.finishing.acquire().await;
        self.blocking(move |context| {
            context.host.finish(&context.attempt, ending, date, took).map_err(Error::Host)
        })
        .await
    }

    /// Slurm and a shutdown signal every process, and a model may die before kalinv gets its turn.
    /// Recording that as a failure would change the answer; running it again on resume is harmless.
    async fn died_of_the_stop(&self, ending: &Ending) -> Result<bool, Error> {
        let ends_jobs = |signal| signal == libc::SIGKILL || STOP_SIGNALS.contains(&signal);
        let wait = match *ending {
            Ending::TimedOut(_) => return Ok(false),
            Ending::Signal(signal) if ends_jobs(signal) => WAIT_AFTER_STOP_SIGNAL,
            // A shell or srun passes on its child's signal as 128 + N.
            Ending::ExitStatus(status) if ends_jobs(status - 128) => WAIT_AFTER_STOP_SIGNAL,
            _ if allocation::is_inside() => WAIT_IN_SLURM_JOB,
            _ if self.stop.has_risen() => Duration::ZERO,
            _ => return Ok(false),
        };
        let has_answer = |context: &Self| Ok(context.host.has_answer(&context.attempt));
        if *ending == Ending::Finished {
            let _permit = self.finishing.acquire().await;
            if self.blocking(has_answer).await? {
                return Ok(false);
            }
        }
        Ok(tokio::time::timeout(wait, self.stop.reaches(Stop::Leave)).await.is_ok())
    }

    /// Does blocking work off the runtime's thread.
    pub async fn blocking<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let context = self.clone();
        joined(tokio::task::spawn_blocking(move || work(&context)).await)
    }
}

/// A task's result. Its panic ends the batch in good order, like any other error.
pub(super) fn joined<T>(
    task: Result<Result<T, Error>, tokio::task::JoinError>,
) -> Result<T, Error> {
    task.map_err(|error| Error::System(format!("this is a bug in kalinv: {error}")))?
}

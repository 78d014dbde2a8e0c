//! The queue of attempts, packed into slots.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use kalinv_protocol::Fidelity;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::task::JoinSet;

use super::allocation::{self, Allocation};
use super::group;
use super::program::Program;
use super::run::{Context, Runner, Turn, joined};
use super::stop::StopSignal;
use super::watchdog::Watchdog;
use crate::{Attempt, Error, Host, Launch, Model, Models, Next, Stop};

/// The most attempts being started, and the most being recorded, at one time. Each holds a thread
/// and a few files, which a run in progress does not.
const HOST_CALLS_AT_ONCE: usize = 16;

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

/// The executor that starts and supervises runs itself.
pub struct Local {
    models: Models<Runnable>,
    slots: usize,
    grace: Duration,
    watchdog: Arc<Watchdog>,
}

/// A model that is ready to run.
struct Runnable {
    runner: Runner,
    timeout: Option<Duration>,
    /// The slots that one run takes: at most all of them, and then it runs alone.
    width: usize,
}

impl Runnable {
    fn new(model: Model, slots: usize, allocation: Option<&Allocation>) -> Result<Self, Error> {
        let (srun, width) = match allocation {
            Some(allocation) => allocation.step(&model)?,
            None => (Vec::new(), model.cpus.unwrap_or(1)),
        };
        let runner = match &model.launch {
            Launch::Command(command) => {
                Runner::Command(Arc::new(Program::new(&srun, &model, command)?))
            }
            _ => return Err(Error::Settings("only `command` models can be run so far".into())),
        };
        Ok(Self { runner, timeout: model.timeout, width: width.clamp(1, slots) })
    }
}

impl Local {
    /// Fails with `Error::Settings` if a command is missing or not executable.
    pub fn new(models: Models, settings: Settings) -> Result<Self, Error> {
        let allocation = settings.srun.then(Allocation::from_environment).transpose()?;
        let cores = || allocation.as_ref().map_or_else(allocation::local_cores, Allocation::cpus);
        let slots = settings.jobs.unwrap_or_else(cores).max(1);
        let runnable = |model| Runnable::new(model, slots, allocation.as_ref());
        let models =
            Models { high: runnable(models.high)?, low: models.low.map(runnable).transpose()? };
        group::unblock_signals();
        let watchdog = Watchdog::start().map_err(|error| {
            Error::System(format!(
                "cannot start kalinv's watchdog process: {error}. Check `ulimit -u`"
            ))
        })?;
        Ok(Self { models, slots, grace: settings.grace, watchdog: Arc::new(watchdog) })
    }

    /// How many runs of this fidelity fit at once.
    pub fn runs_at_once(&self, fidelity: Fidelity) -> usize {
        self.slots / self.models.get(fidelity).width
    }

    pub(crate) async fn run(
        &mut self,
        attempts: Vec<Attempt>,
        host: Arc<dyn Host>,
        mut stop: watch::Receiver<Stop>,
    ) -> Result<(), Error> {
        // The caller's stop, which an error in this batch raises too.
        let halt = watch::Sender::new(*stop.borrow_and_update());
        let raise = |level: Stop| halt.send_modify(|current| *current = level.max(*current));
        let starting = Arc::new(Semaphore::new(HOST_CALLS_AT_ONCE));
        let finishing = Arc::new(Semaphore::new(HOST_CALLS_AT_ONCE));
        let mut queue = VecDeque::from(attempts);
        let mut running = JoinSet::new();
        let mut free = self.slots;
        let mut last_start = None;
        let mut outcome = Ok(());
        loop {
            let fits = |next: &Attempt| self.models.get(next.fidelity).width <= free;
            let may_start = *halt.borrow() == Stop::No && queue.front().is_some_and(fits);
            if !may_start && running.is_empty() {
                return outcome;
            }
            tokio::select! {
                biased;
                Ok(()) = stop.changed() => raise(*stop.borrow_and_update()),
                Some(task) = running.join_next() => match joined(task) {
                    // A slot is free only now that its run is on record, so a kill repeats no
                    // more runs than fit at once.
                    Ok((width, next)) => {
                        free += width;
                        if let Next::Retry(attempt) = next {
                            queue.push_back(attempt);
                        }
                    }
                    Err(error) => {
                        raise(Stop::Leave);
                        outcome = outcome.and(Err(error));
                    }
                },
                Ok(permit) = Arc::clone(&starting).acquire_owned(), if may_start => {
                    let Some(attempt) = queue.pop_front() else { continue };
                    let &Runnable { ref runner, timeout, width } = self.models.get(attempt.fidelity);
                    free -= width;
                    let (next, started) = oneshot::channel();
                    let previous = last_start.replace(started);
                    let turn = Turn { previous, _next: next, _starting: permit };
                    let context = Context {
                        attempt,
                        host: Arc::clone(&host),
                        stop: StopSignal(halt.subscribe()),
                        timeout,
                        grace: self.grace,
                        watchdog: Arc::clone(&self.watchdog),
                        finishing: Arc::clone(&finishing),
                    };
                    let run = runner.clone().run(context, turn);
                    running.spawn(async move { Ok((width, run.await?)) });
                }
            }
        }
    }

    pub(crate) async fn close(self, _stop: watch::Receiver<Stop>) {}
}

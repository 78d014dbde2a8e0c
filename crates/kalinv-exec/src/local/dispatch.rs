//! The queue of attempts, packed into slots.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use kalinv_protocol::Fidelity;
use tokio::sync::{Semaphore, oneshot, watch};
use tokio::task::JoinSet;

use super::allocation::{self, Allocation};
use super::run::{Context, Turn, joined};
use super::runner::Runner;
use super::stop::StopSignal;
use super::watchdog::Watchdog;
use super::{files, group};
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
    /// The slots that one run would like.
    width: usize,
}

impl Runnable {
    fn new(model: Model, allocation: Option<&Allocation>) -> Result<Self, Error> {
        let (srun, width) = match allocation {
            Some(allocation) => allocation.step(&model)?,
            None => (Vec::new(), model.cpus.unwrap_or(1)),
        };
        Ok(Self { runner: Runner::new(&model, &srun)?, timeout: model.timeout, width })
    }
}

impl Local {
    /// Fails with `Error::Settings` if a command is missing or not executable.
    pub fn new(models: Models, settings: Settings) -> Result<Self, Error> {
        let allocation = settings.srun.then(Allocation::from_environment).transpose()?;
        let is_persistent = |model: &Model| matches!(model.launch, Launch::Persistent(_));
        if settings.srun && models.low.is_some() && models.iter().any(is_persistent) {
            return Err(Error::Settings(
                "`srun = true` cannot run a persistent model beside a second fidelity: its idle \
                 steps would keep the cpus that the other needs. Remove one of the two settings"
                    .into(),
            ));
        }
        let runnable = |model| Runnable::new(model, allocation.as_ref());
        let models =
            Models { high: runnable(models.high)?, low: models.low.map(runnable).transpose()? };
        let cores = || allocation.as_ref().map_or_else(allocation::local_cores, Allocation::cpus);
        let open_files = models.iter().map(|model| model.runner.open_files()).sum();
        let slots =
            files::slots_within_limit(settings.jobs.unwrap_or_else(cores).max(1), open_files);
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
        self.slots / self.width(fidelity)
    }

    /// The slots that a run takes: at most all of them, and then it runs alone.
    fn width(&self, fidelity: Fidelity) -> usize {
        self.models.get(fidelity).width.clamp(1, self.slots)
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
            let fits = |next: &Attempt| self.width(next.fidelity) <= free;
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
                    let model = self.models.get(attempt.fidelity);
                    let width = self.width(attempt.fidelity);
                    free -= width;
                    let (next, started) = oneshot::channel();
                    let previous = last_start.replace(started);
                    let turn = Turn { previous, _next: next, _starting: permit };
                    let context = Context {
                        attempt,
                        host: Arc::clone(&host),
                        stop: StopSignal(halt.subscribe()),
                        timeout: model.timeout,
                        grace: self.grace,
                        watchdog: Arc::clone(&self.watchdog),
                        finishing: Arc::clone(&finishing),
                    };
                    let run = model.runner.clone().run(context, turn);
                    running.spawn(async move { Ok((width, run.await?)) });
                }
            }
        }
    }

    pub(crate) async fn close(self, stop: watch::Receiver<Stop>) {
        let stop = StopSignal(stop);
        let mut leaving = JoinSet::new();
        for model in self.models.iter() {
            if let Runner::Persistent(pool) = &model.runner {
                pool.dismiss(&mut leaving, self.grace, &stop);
            }
        }
        leaving.join_all().await;
    }
}

//! The local executor: its slots, and the lanes that keep them busy.

use std::sync::Arc;
use std::time::Duration;

use kalinv_protocol::Fidelity;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;

use super::lane::Lanes;
use super::placement::Site;
use super::queue::{Queue, Resources};
use super::run::{Shared, joined};
use super::runner::{Runnable, Runner};
use super::stop::StopSignal;
use super::watchdog::Watchdog;
use super::{files, signals};
use crate::model::all_of;
use crate::{Attempt, Error, Host, Model, Models, Stop};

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
    models: Arc<Vec<Models<Runnable>>>,
    capacity: Resources,
    spare_files: usize,
    grace: Duration,
    watchdog: Arc<Watchdog>,
}

impl Local {
    /// Fails with `Error::Settings` if a command is missing or not executable.
    pub fn new(models: Vec<Models>, settings: Settings) -> Result<Self, Error> {
        let site = Site::new(&models, settings.jobs, settings.srun)?;
        let runnable = |model: &Model| Runnable::new(model, &site);
        let pair = |Models { high, low }: &Models| {
            Ok(Models { high: runnable(high)?, low: low.as_ref().map(runnable).transpose()? })
        };
        let models = models.iter().map(pair).collect::<Result<Vec<_>, Error>>()?;
        let open_files = all_of(&models).map(|model| model.runner.open_files()).sum();
        let slots = files::slots_within_limit(site.capacity.slots, open_files);
        signals::check_exits_are_kept()?;
        let watchdog = Watchdog::start().map_err(|error| {
            Error::System(format!(
                "cannot start kalinv's watchdog process: {error}. Check `ulimit -u`"
            ))
        })?;
        Ok(Self {
            models: Arc::new(models),
            capacity: Resources { slots, ..site.capacity },
            spare_files: files::spare(slots, open_files),
            grace: settings.grace,
            watchdog: Arc::new(watchdog),
        })
    }

    /// How many runs of this fidelity of the first pair fit at once.
    pub fn runs_at_once(&self, fidelity: Fidelity) -> usize {
        let need = self.need(self.models[0].get(fidelity));
        let by_gpus = self.capacity.gpus.checked_div(need.gpus).unwrap_or(usize::MAX);
        by_gpus.min(self.capacity.slots / need.slots)
    }

    /// What a run takes: at most all the slots, and then it runs alone.
    fn need(&self, model: &Runnable) -> Resources {
        let wanted = model.need;
        Resources { slots: wanted.slots.clamp(1, self.capacity.slots), ..wanted }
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
        let needs = self.models.iter().map(|Models { high, low }| Models {
            high: self.need(high),
            low: low.as_ref().map(|low| self.need(low)),
        });
        let shared = Shared {
            host,
            stop: StopSignal(halt.subscribe()),
            grace: self.grace,
            watchdog: Arc::clone(&self.watchdog),
            spare_files: Semaphore::new(self.spare_files.min(Semaphore::MAX_PERMITS)),
        };
        let queue = Queue::new(attempts, self.capacity, needs.collect());
        let lanes = Lanes::new(queue, Arc::clone(&self.models), shared);
        let mut following = JoinSet::new();
        // A lane takes its first attempt itself, so the next lane waits to hear what that left.
        let mut has_news = true;
        let mut outcome = Ok(());
        loop {
            let may_start = *halt.borrow() == Stop::No && lanes.queue.next_fits();
            if !may_start && following.is_empty() {
                return outcome;
            }
            tokio::select! {
                biased;
                Ok(()) = stop.changed() => raise(*stop.borrow_and_update()),
                Some(lane) = following.join_next() => {
                    has_news = true;
                    if let Err(error) = joined(lane) {
                        raise(Stop::Leave);
                        outcome = outcome.and(Err(error));
                    }
                }
                () = lanes.queue.more_fit() => has_news = true,
                Ok(permit) = Arc::clone(&lanes.starting).acquire_owned(), if may_start && has_news => {
                    has_news = false;
                    following.spawn(Arc::clone(&lanes).follow(permit));
                }
            }
        }
    }

    pub(crate) async fn close(self, stop: watch::Receiver<Stop>) {
        let stop = StopSignal(stop);
        let mut leaving = JoinSet::new();
        for model in all_of(&self.models) {
            if let Runner::Persistent(pool) = &model.runner {
                pool.dismiss(&mut leaving, self.grace, &stop);
            }
        }
        leaving.join_all().await;
    }
}

//! One attempt after another, each from its folder to its record.
//!
//! Passing a run between threads adds a quarter to the time of one that does nothing. So the
//! thread that records a run starts the next, and stays with it if it ends at once. Any longer run
//! is supervised by the runtime, where it takes no thread.

use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use super::queue::Queue;
use super::run::{Context, Shared, off_the_runtime};
use super::runner::{Runnable, Running};
use crate::{Ending, Error, Models};

/// The most attempts being started, and the most being recorded, at one time. Each holds a thread
/// and a few files, which a run in progress does not.
const HOST_CALLS_AT_ONCE: usize = 16;

/// How long a thread stays with a run that it has started.
const QUICK_RUN: Duration = Duration::from_millis(10);

/// What the lanes of one batch share.
pub(super) struct Lanes {
    pub queue: Queue,
    pub starting: Arc<Semaphore>,
    models: Arc<Vec<Models<Runnable>>>,
    shared: Arc<Shared>,
    /// Bounds the answers being read at once, and with them open files and memory.
    finishing: Arc<Semaphore>,
}

/// An attempt that has started.
struct Started {
    context: Context,
    date: SystemTime,
    /// Unlike the date, it never jumps.
    clock: Instant,
}

/// An attempt for the runtime to see to its end.
type InProgress = (Started, Running);

impl Lanes {
    pub fn new(queue: Queue, models: Arc<Vec<Models<Runnable>>>, shared: Shared) -> Arc<Self> {
        Arc::new(Self {
            queue,
            starting: Arc::new(Semaphore::new(HOST_CALLS_AT_ONCE)),
            models,
            shared: Arc::new(shared),
            finishing: Arc::new(Semaphore::new(HOST_CALLS_AT_ONCE)),
        })
    }

    /// Carries out attempts for as long as the next can start at once. One that kalinv stopped is
    /// not recorded.
    pub async fn follow(self: Arc<Self>, starting: OwnedSemaphorePermit) -> Result<(), Error> {
        let lanes = Arc::clone(&self);
        let mut in_progress = off_the_runtime(move || lanes.run_quick_ones(Some(starting))).await?;
        while let Some((started, running)) = in_progress {
            let Some(ending) = running.supervise(&started.context).await? else { break };
            let took = started.clock.elapsed();
            if started.context.died_of_the_stop(&ending, &self.finishing).await? {
                break;
            }
            let finishing = Arc::clone(&self.finishing).acquire_owned().await;
            let lanes = Arc::clone(&self);
            in_progress = off_the_runtime(move || {
                lanes.record(&started, ending, took)?;
                drop(finishing);
                lanes.run_quick_ones(None)
            })
            .await?;
        }
        Ok(())
    }

    /// Blocks until it has started a run that is not quick, or can start none.
    fn run_quick_ones(
        &self,
        mut starting: Option<OwnedSemaphorePermit>,
    ) -> Result<Option<InProgress>, Error> {
        loop {
            let free_permit = || Arc::clone(&self.starting).try_acquire_owned().ok();
            let Some(permit) = starting.take().or_else(free_permit) else { return Ok(None) };
            let Some((started, running)) = self.start_next()? else { return Ok(None) };
            drop(permit);

            let context = &started.context;
            let patience = context.timeout.map_or(QUICK_RUN, |timeout| timeout.min(QUICK_RUN));
            let finishing = self.finishing.try_acquire();
            let ending = finishing.as_ref().ok().and_then(|_| running.ending_within(patience));
            let took = started.clock.elapsed();
            let Some(ending) = ending.filter(|ending| context.is_own_ending(ending)) else {
                return Ok(Some((started, running)));
            };
            // What the model left behind must not write while its answer is read.
            drop(running);
            self.record(&started, ending, took)?;
        }
    }

    fn start_next(&self) -> Result<Option<InProgress>, Error> {
        let Shared { host, stop, .. } = &*self.shared;
        let next = if stop.has_risen() { None } else { self.queue.take() };
        let Some((attempt, gpus, mut turn)) = next else { return Ok(None) };
        let request = host.prepare(&attempt).map_err(Error::Host)?;
        turn.wait();
        if stop.has_risen() {
            return Ok(None);
        }
        host.started(&attempt);
        let (date, clock) = (SystemTime::now(), Instant::now());
        // Processes take long to start, and those that have their slots may do so side by side.
        drop(turn);

        let Runnable { runner, timeout, .. } = self.models[attempt.variant].get(attempt.fidelity);
        let context =
            Context { attempt, timeout: *timeout, gpus, shared: Arc::clone(&self.shared) };
        let started = Started { context, date, clock };
        let running = runner.start(&started.context, request)?;
        Ok(Some((started, running)))
    }

    fn record(&self, started: &Started, ending: Ending, took: Duration) -> Result<(), Error> {
        let attempt = &started.context.attempt;
        let next = self.shared.host.finish(attempt, ending, started.date, took);
        self.queue.release(attempt, &started.context.gpus, next.map_err(Error::Host)?);
        Ok(())
    }
}

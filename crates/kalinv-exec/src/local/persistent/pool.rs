//! The processes of one persistent model. There are never more than have run at once.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::task::JoinSet;

use super::capture::Capture;
use super::worker::{Reply, Worker};
use crate::local::files::create_logs;
use crate::local::program::Program;
use crate::local::run::{Context, StartError};
use crate::local::stop::StopSignal;
use crate::{Ending, Error};

const DEADLOCKED: &str = "it waits for more input, but has not answered. A persistent model must \
    read one line, not to the end of its input, then write its answer as one line of JSON with \
    \"outputs\" or \"error\", and flush. Change it so, or remove `persistent = true`";

pub(in crate::local) struct Pool {
    program: Program,
    idle: Mutex<Vec<Worker>>,
}

impl Pool {
    /// The descriptors that each process takes: one for each of its streams.
    pub const OPEN_FILES: usize = 3;

    pub fn new(program: Program) -> Self {
        Self { program, idle: Mutex::default() }
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Worker>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Finds the run a process, idle or new. Blocks.
    pub fn start(&self, context: &Context) -> Result<Worker, StartError> {
        create_logs(&context.attempt.folder).map_err(StartError::Machine)?;
        let idle = {
            // A process keeps the GPUs that it started with.
            let mut idle = self.idle();
            idle.iter().rposition(|worker| worker.gpus == context.gpus).map(|at| idle.remove(at))
        };
        idle.map_or_else(|| Worker::spawn(&self.program, context), Ok)
    }

    /// Has the worker answer the request. Returns nothing if kalinv stopped it.
    pub async fn supervise(
        self: Arc<Self>,
        mut worker: Worker,
        mut request: Vec<u8>,
        context: &Context,
    ) -> Result<Option<Ending>, Error> {
        if !request.ends_with(b"\n") {
            request.push(b'\n');
        }
        loop {
            let capture = Arc::new(Mutex::new(Capture::new(&context.attempt.folder)));
            let reply = worker.ask(&request, &capture, context).await;
            if let Ok(Reply::Answer) = reply {
                self.idle().push(worker);
                return Ok(Some(Ending::Finished));
            }
            worker.terminate(&capture, context).await?;
            worker = match reply? {
                Reply::Answer | Reply::LastAnswer => return Ok(Some(Ending::Finished)),
                Reply::Exited(ending) => return Ok(Some(ending)),
                Reply::Deadlocked => return Ok(Some(Ending::NotStarted(DEADLOCKED.into()))),
                Reply::Interrupted(interruption) => return interruption.ending(),
                Reply::Stale if context.shared.stop.has_risen() => return Ok(None),
                Reply::Stale => {
                    let pool = Arc::clone(&self);
                    let spawn = move |context: &Context| Ok(Worker::spawn(&pool.program, context));
                    match context.blocking(spawn).await? {
                        Ok(fresh) => fresh,
                        Err(error) => return error.into_ending().map(Some),
                    }
                }
            };
        }
    }

    /// Starts to end every process.
    pub fn dismiss(&self, leaving: &mut JoinSet<()>, grace: Duration, stop: &StopSignal) {
        for worker in self.idle().drain(..) {
            leaving.spawn(worker.dismiss(grace, stop.clone()));
        }
    }
}

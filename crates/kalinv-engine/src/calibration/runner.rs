//! An executor with its runtime and its reasons to stop.

use std::sync::Arc;
use std::time::Instant;

use kalinv_core::Outcomes;
use kalinv_exec::{Executor, Host};
use tokio::runtime::Runtime;

use super::BatchRuns;
use super::interrupt::Interrupts;
use super::python::offer_adapter;
use crate::config::Setup;
use crate::config::executor::ExecutorChoice;
use crate::error::{Error, Result};
use crate::store::Folder;

pub struct Runner {
    runtime: Runtime,
    /// `None` only while it is dropped.
    executor: Option<Executor>,
    interrupts: Interrupts,
}

impl Runner {
    /// The wall time counts from `started`.
    pub fn start(
        setup: &Setup,
        choice: &ExecutorChoice,
        folder: &Folder,
        started: Instant,
    ) -> Result<Self> {
        let interrupts = Interrupts::watch(started, setup.limits.walltime, choice.grace())?;
        let mut models = setup.launches()?;
        offer_adapter(folder, [&mut models.high].into_iter().chain(&mut models.low))?;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime
            .map_err(|error| Error::Failed(format!("cannot start the coordinator: {error}")))?;
        let executor =
            runtime.block_on(async { choice.start(models, &folder.executor_state()) })?;
        Ok(Self { runtime, executor: Some(executor), interrupts })
    }

    pub fn executor(&self) -> Option<&Executor> {
        self.executor.as_ref()
    }

    /// Runs what is left of a batch. An interruption is an error, with every finished run journaled.
    pub fn run(&mut self, batch: &Arc<BatchRuns>) -> Result<Outcomes> {
        self.interrupts.check()?;
        let pending = batch.pending();
        if let (Some(executor), false) = (&mut self.executor, pending.is_empty()) {
            let host: Arc<dyn Host> = Arc::<BatchRuns>::clone(batch);
            self.runtime.block_on(executor.run(pending, host, self.interrupts.stop.clone()))?;
        }
        // An analysis may be long, and the journal has all that it needs.
        self.interrupts.check()?;
        batch.take_outcomes().ok_or_else(|| {
            Error::Failed("the executor left runs unfinished; run the same command again".into())
        })
    }
}

impl Drop for Runner {
    fn drop(&mut self) {
        if let Some(executor) = self.executor.take() {
            self.runtime.block_on(executor.close(self.interrupts.stop.clone()));
        }
        super::DISPLAY.get().inspect(|show| show(None));
    }
}

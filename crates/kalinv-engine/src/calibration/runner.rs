//! An executor with its runtime and its reasons to stop.

use std::sync::Arc;

use kalinv_core::Outcomes;
use kalinv_exec::{Executor, Host};
use tokio::runtime::Runtime;

use super::python::offer_adapter;
use super::{BatchRuns, Control, Switch};
use crate::background::Background;
use crate::config::Setup;
use crate::error::{Error, Result};
use crate::store::Folder;

pub struct Runner {
    runtime: Runtime,
    /// `None` only while it is dropped.
    executor: Option<Executor>,
    switch: Switch,
    _walltime: Option<Background>,
}

impl Runner {
    pub fn start(setup: &Setup, folder: &Folder, control: &Control) -> Result<Self> {
        let choice = &setup.executor;
        let walltime = setup
            .limits
            .walltime
            .map(|limit| control.keep_to(limit, choice.grace()))
            .transpose()?;
        let mut models = setup.launches()?;
        offer_adapter(
            folder,
            models.iter_mut().flat_map(|own| [&mut own.high].into_iter().chain(&mut own.low)),
        )?;
        let observer = control.observer.clone();
        let runtime = tokio::runtime::Builder::new_current_thread()
            .on_thread_start(move || observer.listen_to_thread())
            .enable_all()
            .build()
            .map_err(|error| Error::Failed(format!("cannot start the coordinator: {error}")))?;
        let executor =
            runtime.block_on(async { choice.start(models, &folder.executor_state()) })?;
        Ok(Self {
            runtime,
            executor: Some(executor),
            switch: control.switch.clone(),
            _walltime: walltime,
        })
    }

    pub fn executor(&self) -> Option<&Executor> {
        self.executor.as_ref()
    }

    /// [`finish`](Self::finish), for a method.
    pub fn run(&mut self, batch: &Arc<BatchRuns>) -> Result<Outcomes> {
        self.finish(batch)?;
        batch.take_outcomes().ok_or_else(unfinished)
    }

    /// Runs what is left of a batch. An interruption is an error, with every finished run journaled.
    pub fn finish(&mut self, batch: &Arc<BatchRuns>) -> Result<()> {
        self.switch.check()?;
        // A batch that is on trial holds some attempts back, and so may take several goes.
        let mut given = Vec::new();
        while let Some(executor) = &mut self.executor {
            if let Some(reason) = batch.reason_to_halt() {
                return Err(Error::Stuck(reason));
            }
            let pending = batch.pending();
            if pending.is_empty() || pending == given {
                break;
            }
            given.clone_from(&pending);
            let host: Arc<dyn Host> = Arc::<BatchRuns>::clone(batch);
            self.runtime.block_on(executor.run(pending, host, self.switch.orders()))?;
            // An analysis may be long, and the journal has all that it needs.
            self.switch.check()?;
        }
        batch.pending().is_empty().then_some(()).ok_or_else(unfinished)
    }
}

fn unfinished() -> Error {
    Error::Failed("the executor left runs unfinished; run the same command again".into())
}

impl Drop for Runner {
    fn drop(&mut self) {
        if let Some(executor) = self.executor.take() {
            self.runtime.block_on(executor.close(self.switch.orders()));
        }
    }
}

//! The `[executor]` table.

use std::path::Path;
use std::time::Duration;

use kalinv_exec::local::{self, Local};
use kalinv_exec::{Executor, Models};
use schemars::JsonSchema;
use serde::Deserialize;

use super::duration::Time;
use super::key::Key;
use super::loader::Loader;
use crate::error::Result;

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ExecutorConfig {
    /// Default local.
    name: ExecutorName,
    /// The cap on runs at once. `--jobs` overrides it. Locally, the cores by default.
    jobs: Option<usize>,
    /// The time between TERM and KILL. Default 5 seconds.
    grace: Option<Time>,
    /// Inside a Slurm allocation, starts each run through srun, on any of its nodes.
    srun: bool,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum ExecutorName {
    /// Processes on this machine, or within this Slurm allocation.
    #[default]
    Local,
}

/// The executor that a config asks for, ready to start.
#[derive(Clone, Debug)]
pub enum ExecutorChoice {
    Local(local::Settings),
}

impl ExecutorConfig {
    /// `jobs` is the command line's.
    pub fn resolve(&self, loader: &Loader, jobs: Option<usize>) -> Result<ExecutorChoice> {
        if self.jobs == Some(0) {
            return Err(loader.error(&Key::new("executor").join("jobs"), "must be at least 1"));
        }
        let jobs = jobs.or(self.jobs);
        let grace = self.grace.map_or(Duration::from_secs(5), |time| time.0);
        Ok(match self.name {
            ExecutorName::Local => {
                ExecutorChoice::Local(local::Settings { jobs, grace, srun: self.srun })
            }
        })
    }
}

impl ExecutorChoice {
    /// Runs nothing yet. The executor may keep files of its own in `_state`, which may not exist.
    pub fn start(&self, models: Models, _state: &Path) -> Result<Executor> {
        Ok(match self {
            Self::Local(settings) => {
                Executor::Local(Box::new(Local::new(models, settings.clone())?))
            }
        })
    }

    /// How long stopping the runs may take.
    pub fn grace(&self) -> Duration {
        match self {
            Self::Local(settings) => settings.grace,
        }
    }
}

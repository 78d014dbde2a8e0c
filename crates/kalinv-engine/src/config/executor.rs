//! The `[executor]` and `[executor.low_fidelity]` tables.
//!
//! Each executor ignores the other's keys, so that `name` alone moves a config between machines.

use std::path::Path;
use std::time::Duration;

use kalinv_exec::local::{self, Local};
use kalinv_exec::slurm::{self, Resources, Slurm};
use kalinv_exec::{Executor, Models};
use schemars::JsonSchema;
use serde::de::value::StringDeserializer;
use serde::{Deserialize, Deserializer, de};

use super::duration::Time;
use super::key::Key;
use super::loader::Loader;
use crate::error::Result;

/// The default of `command_timeout`.
pub const COMMAND_TIMEOUT: Duration = Duration::from_secs(60);

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ExecutorConfig {
    /// Default local.
    name: Option<ExecutorName>,
    /// The cap on runs at once. `--jobs` overrides it. Locally, the cores by default.
    jobs: Option<Count>,
    /// The time between TERM and KILL. Default 5 seconds.
    grace: Option<Time>,
    /// Local, inside a Slurm allocation: starts each run through srun, on any of its nodes.
    srun: Option<bool>,

    /// Slurm: the cap on jobs running at once, in place of `jobs`. Default: none.
    max_jobs: Option<Count>,
    /// Slurm: the time between two calls of squeue. Default 15 seconds.
    poll: Option<Time>,
    /// Slurm: how long a file, or a new job, may take to show. Default 90 seconds.
    file_wait: Option<Time>,
    /// Slurm: how long one of its commands may take. Default 60 seconds.
    command_timeout: Option<Time>,
    /// Slurm: how long its commands may keep failing before kalinv stops. Default 2 hours.
    patience: Option<Time>,

    /// Slurm: the jobs' partition.
    partition: Option<String>,
    /// Slurm: the account to charge.
    account: Option<String>,
    /// Slurm: the jobs' quality of service.
    qos: Option<String>,
    /// Slurm: a job's time limit, as "4h" or "04:00:00".
    #[serde(deserialize_with = "time_with_unit")]
    #[schemars(with = "Option<String>")]
    time: Option<Time>,
    /// Slurm: a job's nodes.
    nodes: Option<Count>,
    /// Slurm: a job's tasks, which are its MPI ranks.
    tasks: Option<Count>,
    /// Slurm: the cores of each task.
    cpus: Option<Count>,
    /// Slurm: the memory on each node, as "4G".
    memory: Option<String>,
    /// Slurm: shell lines that each job runs first, as ["module load netcdf"].
    setup: Option<Vec<String>>,
    /// Slurm: further arguments to sbatch, as ["--gres=gpu:1"].
    options: Option<Vec<String>>,
    /// Slurm: how many runs one job makes, one after another. Default 1.
    runs_per_job: Option<Count>,
    /// Slurm: the resources of the low-fidelity jobs. It inherits what it does not set.
    low_fidelity: Option<Box<ExecutorConfig>>,
}

#[derive(Clone, Copy, Debug, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum ExecutorName {
    /// Processes on this machine, or within this Slurm allocation.
    #[default]
    Local,
    /// Slurm job arrays.
    Slurm,
}

/// A whole number from 1.
#[derive(Clone, Copy, Debug, Deserialize, JsonSchema)]
#[serde(try_from = "i64")]
struct Count(usize);

impl TryFrom<i64> for Count {
    type Error = &'static str;

    fn try_from(number: i64) -> std::result::Result<Self, Self::Error> {
        let count = usize::try_from(number).ok().filter(|&count| count > 0);
        count.map(Self).ok_or("must be at least 1")
    }
}

/// A bare number is seconds elsewhere in the config and minutes to Slurm, so here it is refused.
fn time_with_unit<'de, D: Deserializer<'de>>(
    from: D,
) -> std::result::Result<Option<Time>, D::Error> {
    match toml::Value::deserialize(from)? {
        toml::Value::String(text) => Time::deserialize(StringDeserializer::new(text)).map(Some),
        _ => Err(de::Error::custom("write the time with its unit, as \"30m\" or \"12:00:00\"")),
    }
}

/// The executor that a config asks for, ready to start.
#[derive(Clone, Debug)]
pub enum ExecutorChoice {
    Local(local::Settings),
    Slurm(Box<slurm::Settings>),
}

impl ExecutorConfig {
    /// `jobs` is the command line's.
    pub fn resolve(&self, loader: &Loader, jobs: Option<usize>) -> Result<ExecutorChoice> {
        let key = Key::new("executor");
        let high = self.resources(loader, &key, Resources::default())?;
        let low = self.low_fidelity.as_ref().map(|low| {
            let key = key.join("low_fidelity");
            low.refuse_shared_keys(loader, &key)?;
            low.resources(loader, &key, high.clone())
        });
        let resources = Models { low: low.transpose()?, high };

        let or = |time: Option<Time>, default| time.map_or(default, |time| time.0);
        let grace = or(self.grace, Duration::from_secs(5));
        Ok(match self.name.unwrap_or_default() {
            ExecutorName::Local => ExecutorChoice::Local(local::Settings {
                jobs: jobs.or(count(self.jobs)),
                grace,
                srun: self.srun.unwrap_or(false),
            }),
            ExecutorName::Slurm => ExecutorChoice::Slurm(Box::new(slurm::Settings {
                resources,
                max_jobs: jobs.or(count(self.max_jobs.or(self.jobs))),
                poll: or(self.poll, Duration::from_secs(15)),
                file_wait: or(self.file_wait, Duration::from_secs(90)),
                command_timeout: or(self.command_timeout, COMMAND_TIMEOUT),
                patience: or(self.patience, Duration::from_secs(2 * 3600)),
                grace,
                project: loader.base.to_owned(),
            })),
        })
    }

    fn refuse_shared_keys(&self, loader: &Loader, table: &Key) -> Result<()> {
        let shared = [
            ("name", self.name.is_some()),
            ("jobs", self.jobs.is_some()),
            ("grace", self.grace.is_some()),
            ("srun", self.srun.is_some()),
            ("max_jobs", self.max_jobs.is_some()),
            ("poll", self.poll.is_some()),
            ("file_wait", self.file_wait.is_some()),
            ("command_timeout", self.command_timeout.is_some()),
            ("patience", self.patience.is_some()),
            ("low_fidelity", self.low_fidelity.is_some()),
        ];
        shared.into_iter().find(|(_, is_set)| *is_set).map_or(Ok(()), |(name, _)| {
            Err(loader.error(&table.join(name), "can only be set in [executor] itself"))
        })
    }

    /// This table's resources on top of those that it inherits. An empty text inherits nothing.
    fn resources(&self, loader: &Loader, table: &Key, inherited: Resources) -> Result<Resources> {
        for option in self.options.iter().flatten() {
            if let Some(conflict) = slurm::option_conflict(option) {
                return Err(loader.error(&table.join("options"), format!("{option:?}: {conflict}")));
            }
        }
        let memory = self.memory.as_deref().map(|text| {
            let remedy = "write a whole number and K, M, G or T, as \"4G\"";
            memory_size(text).ok_or_else(|| loader.error(&table.join("memory"), remedy))
        });
        let text =
            |own: Option<String>, inherited| own.or(inherited).filter(|text| !text.is_empty());
        let minutes = self.time.map(|time| (time.0.as_secs_f64() / 60.0).ceil().to_string());
        Ok(Resources {
            partition: text(self.partition.clone(), inherited.partition),
            account: text(self.account.clone(), inherited.account),
            qos: text(self.qos.clone(), inherited.qos),
            time: minutes.or(inherited.time),
            nodes: count(self.nodes).or(inherited.nodes),
            tasks: count(self.tasks).or(inherited.tasks),
            cpus: count(self.cpus).or(inherited.cpus),
            memory: text(memory.transpose()?, inherited.memory),
            setup: self.setup.clone().unwrap_or(inherited.setup),
            options: self.options.clone().unwrap_or(inherited.options),
            runs_per_job: count(self.runs_per_job).or(inherited.runs_per_job),
        })
    }
}

fn count(count: Option<Count>) -> Option<usize> {
    count.map(|count| count.0)
}

/// "4 GiB" and the like, as `sbatch --mem` takes them. With no unit, Slurm reads megabytes.
fn memory_size(text: &str) -> Option<String> {
    let folded = text.trim().to_uppercase();
    let unit = folded.trim_start_matches(|c: char| c.is_ascii_digit());
    let number = &folded[..folded.len() - unit.len()];
    let prefix = match unit.trim_start().as_bytes() {
        [] => "",
        [b'K' | b'M' | b'G' | b'T', rest @ ..]
            if !number.is_empty() && matches!(rest, b"" | b"B" | b"IB") =>
        {
            &unit.trim_start()[..1]
        }
        _ => return None,
    };
    Some(format!("{number}{prefix}"))
}

impl ExecutorChoice {
    /// Runs nothing yet. The executor may keep files of its own in `state`, which may not exist.
    pub fn start(&self, models: Vec<Models>, state: &Path) -> Result<Executor> {
        Ok(match self {
            Self::Local(settings) => {
                Executor::Local(Box::new(Local::new(models, settings.clone())?))
            }
            Self::Slurm(settings) => Executor::Slurm(Box::new(Slurm::new(
                models,
                (**settings).clone(),
                state.to_owned(),
            )?)),
        })
    }

    /// How long stopping the runs may take.
    pub fn grace(&self) -> Duration {
        match self {
            Self::Local(settings) => settings.grace,
            Self::Slurm(settings) => settings.grace,
        }
    }
}

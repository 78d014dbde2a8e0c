//! What the user asks of Slurm.

use std::path::PathBuf;
use std::time::Duration;

use crate::{Model, Models};

/// How a calibration uses the cluster.
#[derive(Clone, Debug)]
pub struct Settings {
    pub resources: Models<Resources>,
    /// The most jobs that may run at once, of both fidelities together.
    pub max_jobs: Option<usize>,
    /// The time between two questions to the scheduler.
    pub poll: Duration,
    /// How long a file may take to show on another machine, or a job to show in the queue.
    pub file_wait: Duration,
    /// How long one Slurm command may take.
    pub command_timeout: Duration,
    /// How long the scheduler may fail or refuse, with no run ending, before kalinv gives up.
    pub patience: Duration,
    /// The time between TERM and KILL for a run that has passed its timeout.
    pub grace: Duration,
    /// Where the set-up lines run.
    pub project: PathBuf,
}

/// What each job of one fidelity gets. Whatever is unset is left to the cluster's defaults.
#[derive(Clone, Debug, Default)]
pub struct Resources {
    pub partition: Option<String>,
    pub account: Option<String>,
    pub qos: Option<String>,
    /// As `sbatch --time` takes it.
    pub time: Option<String>,
    pub nodes: Option<usize>,
    pub tasks: Option<usize>,
    /// For each task.
    pub cpus: Option<usize>,
    /// For each node, as `sbatch --mem` takes it.
    pub memory: Option<String>,
    /// Shell code to run before the job's first run.
    pub setup: Vec<String>,
    /// Further arguments to `sbatch`.
    pub options: Vec<String>,
    /// How many runs a job makes, one after another. By default one.
    pub runs_per_job: Option<usize>,
}

impl Resources {
    pub(super) fn runs_per_job(&self) -> usize {
        self.runs_per_job.unwrap_or(1).max(1)
    }

    fn asks_for_gpus(&self) -> bool {
        self.options.iter().any(|option| {
            let is_generic = option.starts_with("--gres=") || option.starts_with("--tres-per");
            option.starts_with("--gpus")
                || option.starts_with("-G")
                || is_generic && option.contains("gpu")
        })
    }

    /// The arguments with which `sbatch` asks for these resources.
    pub(super) fn arguments(&self, model: &Model) -> Vec<String> {
        // A launcher such as mpirun wants a task for each core, where a lone process wants threads.
        let (tasks, cpus) = match (self.tasks, self.cpus) {
            (None, None) if model.launcher.is_empty() => (None, model.cpus),
            (None, None) => (model.cpus, None),
            given => given,
        };
        // `--gpus` counts for the whole job, but may spread it over nodes. `--gres` counts for each,
        // and a second one would replace it.
        let gpus = model.gpus.filter(|&gpus| gpus > 0 && !self.asks_for_gpus());
        let is_on_one_node = self.nodes.or(tasks).unwrap_or(1) == 1
            && !self.options.iter().any(|option| option.starts_with("--gres="));
        let count = |count: Option<usize>| count.map(|count| count.to_string());
        [
            ("partition", self.partition.clone()),
            ("account", self.account.clone()),
            ("qos", self.qos.clone()),
            ("time", self.time.clone()),
            ("nodes", count(self.nodes)),
            ("ntasks", count(tasks)),
            ("cpus-per-task", count(cpus)),
            ("mem", self.memory.clone()),
            ("gres", gpus.filter(|_| is_on_one_node).map(|gpus| format!("gpu:{gpus}"))),
            ("gpus", count(gpus.filter(|_| !is_on_one_node))),
        ]
        .into_iter()
        .filter_map(|(option, value)| Some(format!("--{option}={}", value?)))
        .chain(self.options.iter().cloned())
        .collect()
    }
}

/// Why this may not be one of [`Resources::options`], if it may not.
pub fn option_conflict(option: &str) -> Option<&'static str> {
    let name = match option.strip_prefix("--") {
        Some(long) => long.split('=').next().unwrap_or(long),
        None => option.get(..2).unwrap_or(option),
    };
    if !option.starts_with('-') || name.is_empty() || name.contains(' ') {
        return Some("write each option as one word with its value, such as \"--gres=gpu:1\"");
    }
    match name {
        "array" | "-a" | "job-name" | "-J" | "chdir" | "-D" | "output" | "-o" | "error" | "-e"
        | "requeue" => Some("kalinv sets this itself, to keep track of its jobs"),
        "wrap" | "wait" | "-W" | "test-only" | "quiet" | "-Q" => {
            Some("with it, sbatch would not submit kalinv's job and report its id")
        }
        "clusters" | "cluster" | "-M" => Some(
            "set SLURM_CLUSTERS in the environment instead, so that kalinv knows where to look",
        ),
        _ => None,
    }
}

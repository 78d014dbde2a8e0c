//! The cores that kalinv may use: this machine's, or those of the Slurm allocation it is in.

use std::ffi::OsString;
use std::num::NonZero;

use super::placement::Placement;
use super::queue::Resources;
use crate::slurm::this_job::{self, GpuCount};
use crate::{Error, Model, launcher, log};

/// By these, a step inherits the job's request for GPUs.
const OF_JOBS_GPUS: [&str; 6] = [
    "SLURM_GPUS",
    "SLURM_GRES",
    "SLURM_TRES_PER_TASK",
    "SLURM_CPUS_PER_GPU",
    "SLURM_MEM_PER_GPU",
    "SLURM_NTASKS_PER_GPU",
];

/// Whether kalinv runs inside a Slurm job.
pub(super) fn is_inside() -> bool {
    std::env::var_os("SLURM_JOB_ID").is_some()
}

/// The cores of this machine that the affinity mask, the cgroup and Slurm leave to kalinv.
pub(super) fn local_cores() -> usize {
    let usable = std::thread::available_parallelism().map_or(1, NonZero::get);
    // A cluster without task binding grants cores but does not enforce the grant.
    number("SLURM_CPUS_ON_NODE").map_or(usable, |granted| usable.min(granted))
}

/// A positive number from the environment.
fn number(variable: &str) -> Option<usize> {
    std::env::var(variable).ok()?.parse().ok().filter(|&number| number > 0)
}

/// The nodes of the job, as `sbatch` and `salloc` describe them.
pub(super) struct Allocation {
    cpus_per_node: Vec<usize>,
    /// Slurm may count each hyperthread as a cpu, but gives no two steps the same core.
    cpus_per_core: usize,
    /// Counted only if a model takes some.
    gpus: GpuCount,
    /// Whether the job asked for them with `--gpus`, and so may have them spread unevenly.
    has_gpus_in_all: bool,
    /// In megabytes, if the job asked for memory by the node.
    memory_per_node: Option<usize>,
}

impl Allocation {
    pub fn of_this_job(count_gpus: bool) -> Result<Self, Error> {
        let Some(list) = std::env::var("SLURM_JOB_CPUS_PER_NODE").ok().filter(|_| is_inside())
        else {
            return Err(Error::Settings(
                "`srun = true` works only inside a Slurm allocation. Start kalinv through sbatch \
                 or salloc, or remove the setting"
                    .into(),
            ));
        };
        let cpus_per_node = parse_cpus_per_node(&list).ok_or_else(|| {
            Error::System(format!(
                "cannot read SLURM_JOB_CPUS_PER_NODE={list}: expected a list such as 72(x2),36"
            ))
        })?;
        let threads = this_job::cpus_per_core().unwrap_or_else(|complaint| {
            log::warn(format!("sinfo failed, so each cpu is taken for a core: {complaint}"));
            1
        });
        let gpus = count_gpus.then(this_job::gpus).transpose().map_err(|complaint| {
            Error::System(format!("scontrol cannot tell of this job's GPUs: {complaint}"))
        })?;
        Ok(Self {
            cpus_per_node,
            // A job that has asked for fewer threads a core is told of those alone.
            cpus_per_core: number("SLURM_THREADS_PER_CORE").unwrap_or(threads).min(threads),
            gpus: gpus.unwrap_or_default(),
            has_gpus_in_all: std::env::var_os("SLURM_GPUS").is_some(),
            memory_per_node: number("SLURM_MEM_PER_NODE"),
        })
    }

    fn cores_per_node(&self) -> impl Iterator<Item = usize> {
        self.cpus_per_node.iter().map(|cpus| cpus.div_ceil(self.cpus_per_core))
    }

    pub fn cores(&self) -> usize {
        self.cores_per_node().sum()
    }

    pub fn gpus(&self) -> usize {
        self.gpus.in_all
    }

    fn most_cpus(&self) -> usize {
        self.cpus_per_node.iter().copied().max().unwrap_or(1)
    }

    /// Makes a run of this model a job step, in one of `slots` or more.
    pub fn step(&self, model: &Model, slots: usize) -> Result<Placement, Error> {
        let cpus = model.cpus.unwrap_or(1).max(1);
        let need =
            Resources { slots: cpus.div_ceil(self.cpus_per_core), gpus: model.gpus.unwrap_or(0) };
        // If kalinv is a step, these hold the cores that it was bound to.
        let removed = vec!["SLURM_CPU_BIND", "SLURM_MEM_BIND"];
        let mut placement = Placement { need, removed, ..Placement::default() };
        if launcher::is_srun(model) {
            self.advise_own_srun(model, need.slots * 2 <= slots, &mut placement);
        } else {
            self.put_on_one_node(model, cpus, &mut placement)?;
        }
        Ok(placement)
    }

    /// The user's own `srun` may span nodes. Its options outrank these variables.
    fn advise_own_srun(&self, model: &Model, has_company: bool, placement: &mut Placement) {
        // A step otherwise claims all the job's memory on its nodes, and the next one waits for it.
        if let Some(megabytes) = self.memory_per_node.filter(|_| has_company) {
            let share = (megabytes / self.most_cpus()).max(1);
            placement.removed.push("SLURM_MEM_PER_NODE");
            placement.variables.push(("SLURM_MEM_PER_CPU", share.to_string().into()));
        }
        if let Some(gpus) = model.gpus.filter(|_| !launcher::mentions(model, &["--gpus", "--gres"]))
        {
            placement.removed.extend(OF_JOBS_GPUS);
            placement.variables.push(match gpus {
                0 => ("SLURM_GRES", "none".into()),
                gpus => ("SLURM_GPUS", gpus.to_string().into()),
            });
        }
    }

    fn put_on_one_node(
        &self,
        model: &Model,
        cpus: usize,
        placement: &mut Placement,
    ) -> Result<(), Error> {
        let Resources { slots: cores, gpus } = placement.need;
        let most_gpus = self.gpus.most_on_a_node;
        if gpus > most_gpus {
            return Err(Error::Settings(format!(
                "[model] has `gpus = {gpus}`, but no node of this allocation has more than \
                 {most_gpus}. Ask Slurm for them with --gres=gpu:{gpus}, or span nodes with an \
                 srun of your own as the `launcher`"
            )));
        }
        let by_gpus = most_gpus.checked_div(gpus).unwrap_or(usize::MAX).max(1);
        let fit: usize = self.cores_per_node().map(|node| node / cores).sum();
        if fit == 0 || cpus > self.most_cpus() {
            return Err(Error::Settings(format!(
                "a run needs {cpus} cpus, but no node of this allocation has more than {}. Ask \
                 Slurm for more, or span nodes with launcher = [\"srun\", \"--exact\", \
                 \"--ntasks={cpus}\"]",
                self.most_cpus()
            )));
        }
        let fixed = ["srun", "--quiet", "--exact", "--nodes=1", "--ntasks=1", "--export=ALL"];
        let mut words = Vec::from(fixed.map(OsString::from));
        // Slurm wakes a step that waits for cpus, but one that finds cpus and no core waits minutes.
        let whole_cores = (cores * self.cpus_per_core).min(self.most_cpus());
        words.push(format!("--cpus-per-task={whole_cores}").into());
        // A step otherwise claims all the job's memory on its node, and the next one waits for it.
        if let Some(megabytes) = self.memory_per_node {
            let by_cores = self.cores_per_node().max().unwrap_or(1) / cores;
            words.push(format!("--mem={}M", (megabytes / by_cores.min(by_gpus)).max(1)).into());
        }
        if let Some(gpus) = model.gpus {
            placement.removed.extend(OF_JOBS_GPUS);
            words.push(match gpus {
                0 => "--gres=none".into(),
                // Slurm refuses a `--gres` that not every node of such a job could meet.
                _ if self.has_gpus_in_all => format!("--gpus={gpus}").into(),
                _ => format!("--gres=gpu:{gpus}").into(),
            });
        }
        placement.srun = words;
        placement.variables = launcher::kept_to_step(cpus);
        // A run also takes its share of the cores left over on each node: one more would only wait.
        placement.need.slots = self.cores() / fit;
        Ok(())
    }
}

/// Expands `72(x2),36` to 72, 72, 36.
fn parse_cpus_per_node(list: &str) -> Option<Vec<usize>> {
    let mut nodes = Vec::new();
    for item in list.split(',') {
        let (cpus, repeats) = match item.split_once("(x") {
            Some((cpus, repeats)) => (cpus, repeats.strip_suffix(')')?),
            None => (item, "1"),
        };
        let cpus: NonZero<u16> = cpus.parse().ok()?;
        let repeats: NonZero<u16> = repeats.parse().ok()?;
        nodes.extend(std::iter::repeat_n(usize::from(cpus.get()), repeats.get().into()));
    }
    Some(nodes)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Launch;

    fn allocation(nodes: &str) -> Allocation {
        let cpus_per_node = parse_cpus_per_node(nodes).unwrap();
        Allocation {
            cpus_per_node,
            cpus_per_core: 1,
            gpus: GpuCount::default(),
            has_gpus_in_all: false,
            memory_per_node: Some(8000),
        }
    }

    fn model(cpus: usize, launcher: &[&str]) -> Model {
        Model {
            launch: Launch::Command(vec!["model".into()]),
            launcher: launcher.iter().map(OsString::from).collect(),
            env: Vec::new(),
            timeout: None,
            cpus: Some(cpus),
            gpus: None,
            outputs: Vec::new(),
        }
    }

    /// The words of the step, and how many such fit.
    fn step(allocation: &Allocation, model: &Model) -> Result<(String, usize), Error> {
        let Placement { srun, need, .. } = allocation.step(model, allocation.cores())?;
        Ok((srun.join(" ".as_ref()).into_string().unwrap(), allocation.cores() / need.slots))
    }

    #[test]
    fn node_lists_are_expanded() {
        assert_eq!(parse_cpus_per_node("72(x2),36"), Some(vec![72, 72, 36]));
        for nonsense in ["", "0", "4(x", "4(x0)", "four"] {
            assert_eq!(parse_cpus_per_node(nonsense), None, "{nonsense}");
        }
    }

    #[test]
    fn a_step_takes_its_share_of_one_node() {
        let (words, at_once) = step(&allocation("8(x3)"), &model(3, &[])).unwrap();
        assert!(words.ends_with("--cpus-per-task=3 --mem=4000M"), "{words}");
        assert_eq!(at_once, 6, "two runs of 3 cpus fit on each node of 8");
    }

    #[test]
    fn a_step_takes_whole_cores_and_the_memory_of_its_gpus() {
        let gpus = GpuCount { in_all: 4, most_on_a_node: 2 };
        let nodes = Allocation { cpus_per_core: 2, gpus, ..allocation("16(x2)") };
        assert_eq!(step(&nodes, &model(1, &[])).unwrap().1, 16);
        assert_eq!(step(&nodes, &model(3, &[])).unwrap().1, 8);
        let (words, _) = step(&nodes, &Model { gpus: Some(1), ..model(1, &[]) }).unwrap();
        assert!(words.ends_with("--cpus-per-task=2 --mem=4000M --gres=gpu:1"), "{words}");
    }

    #[test]
    fn only_its_own_srun_takes_a_run_across_nodes() {
        let nodes = allocation("8(x3)");
        assert!(step(&nodes, &model(16, &[])).unwrap_err().to_string().contains("more than 8"));
        let own = model(16, &["/usr/bin/srun", "-n16"]);
        assert_eq!(step(&nodes, &own).unwrap(), (String::new(), 1));
    }
}

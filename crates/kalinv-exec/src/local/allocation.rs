//! The cores that kalinv may use: this machine's, or those of the Slurm allocation it is in.

use std::ffi::OsString;
use std::num::NonZero;
use std::path::Path;

use crate::{Error, Model};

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
    /// In megabytes, if the job asked for memory by the node.
    memory_per_node: Option<usize>,
}

impl Allocation {
    pub fn from_environment() -> Result<Self, Error> {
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
        Ok(Self { cpus_per_node, memory_per_node: number("SLURM_MEM_PER_NODE") })
    }

    pub fn cpus(&self) -> usize {
        self.cpus_per_node.iter().sum()
    }

    /// The words that make a run of this model a job step on one node, and the slots it takes.
    ///
    /// A model with `srun` as its own launcher gets no words, and may span nodes.
    pub fn step(&self, model: &Model) -> Result<(Vec<OsString>, usize), Error> {
        let cpus = model.cpus.unwrap_or(1).max(1);
        if model.launcher.first().is_some_and(|word| Path::new(word).ends_with("srun")) {
            return Ok((Vec::new(), cpus));
        }
        let largest = self.cpus_per_node.iter().copied().max().unwrap_or(1);
        let fit: usize = self.cpus_per_node.iter().map(|node| node / cpus).sum();
        if fit == 0 {
            return Err(Error::Settings(format!(
                "a run needs {cpus} cpus, but no node of this allocation has more than {largest}. \
                 Ask Slurm for more, or span nodes with launcher = [\"srun\", \"--exact\", \
                 \"--ntasks={cpus}\"]"
            )));
        }
        let fixed = ["srun", "--quiet", "--exact", "--nodes=1", "--ntasks=1", "--export=ALL"];
        let mut words = Vec::from(fixed.map(OsString::from));
        words.push(format!("--cpus-per-task={cpus}").into());
        // A step otherwise claims all the job's memory on its node, and the next one waits for it.
        if let Some(megabytes) = self.memory_per_node {
            words.push(format!("--mem={}M", (megabytes * cpus / largest).max(1)).into());
        }
        // A run also takes its share of the cpus left over on each node: one more would only wait
        // inside srun, with its timeout running.
        Ok((words, self.cpus() / fit))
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

    fn step(nodes: &str, cpus: usize, launcher: &[&str]) -> Result<(String, usize), Error> {
        let cpus_per_node = parse_cpus_per_node(nodes).unwrap();
        let model = Model {
            launch: Launch::Command(vec!["model".into()]),
            launcher: launcher.iter().map(OsString::from).collect(),
            env: Vec::new(),
            timeout: None,
            cpus: Some(cpus),
        };
        let (words, slots) =
            Allocation { cpus_per_node, memory_per_node: Some(8000) }.step(&model)?;
        Ok((words.join(" ".as_ref()).into_string().unwrap(), slots))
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
        let (words, slots) = step("8(x3)", 5, &[]).unwrap();
        assert!(words.ends_with("--cpus-per-task=5 --mem=5000M"), "{words}");
        assert_eq!(24 / slots, 3, "one run of 5 cpus fits on each node of 8");
    }

    #[test]
    fn only_its_own_srun_takes_a_run_across_nodes() {
        assert!(step("8(x3)", 16, &[]).unwrap_err().to_string().contains("more than 8"));
        assert_eq!(step("8(x3)", 16, &["/usr/bin/srun", "-n16"]).unwrap(), (String::new(), 16));
    }
}

//! The calls to Slurm about the job that kalinv itself runs in. Each blocks.

use std::env::var;
use std::time::Duration;

use super::scheduler::{command_on, output};

const TIMEOUT: Duration = Duration::from_secs(20);

/// A job step that has its resources.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub id: u32,
    /// The process that started it, if that is on this machine.
    pub srun: Option<i32>,
}

fn call(program: &str, arguments: &[&str]) -> Result<String, String> {
    let mut command = command_on(None, program);
    command.args(arguments);
    output(command, TIMEOUT, &|| false)
}

/// For an array's last job, `scontrol` shows its siblings too. They asked for the same resources,
/// and their steps have other `srun`s.
fn id() -> String {
    var("SLURM_JOB_ID").unwrap_or_default()
}

/// The most of Slurm's cpus that make up one core, on any of the job's nodes.
pub(crate) fn cpus_per_core() -> Result<usize, String> {
    let nodes = format!("--nodes={}", var("SLURM_JOB_NODELIST").unwrap_or_default());
    let text = call("sinfo", &["--noheader", "--all", "--Node", &nodes, "--format=%c %X %Y"])?;
    let of_node = |line: &str| {
        let numbers: Result<Vec<usize>, _> = line.split_whitespace().map(str::parse).collect();
        let [cpus, sockets, cores] = numbers.ok()?.try_into().ok()?;
        cpus.checked_div(sockets.checked_mul(cores)?)
    };
    Ok(text.lines().filter_map(of_node).max().unwrap_or(1).max(1))
}

/// The GPUs on all its nodes. The environment tells only of the first.
pub(crate) fn gpus() -> Result<usize, String> {
    call("scontrol", &["--details", "show", "job", &id()]).map(|text| count_gpus(&text))
}

/// Reads a line such as `JOB_GRES=gpu:a100:6,gpu:v100:2,nic:1`.
fn count_gpus(text: &str) -> usize {
    let list = text.lines().find_map(|line| line.trim().strip_prefix("JOB_GRES="));
    let count = |item: &str| {
        let item = item.trim_start_matches("gres/").trim_start_matches("gres:");
        item.strip_prefix("gpu:")?.split('(').next()?.rsplit(':').next()?.parse::<u16>().ok()
    };
    list.unwrap_or_default().split(',').filter_map(count).map(usize::from).sum()
}

/// Those that `srun` has started. Slurm does not list every one that waits, so none is given.
pub(crate) fn steps() -> Result<Vec<Step>, String> {
    let text = call("scontrol", &["--oneliner", "show", "step", &id()])?;
    let machine = rustix::system::uname();
    let host = machine.nodename().to_string_lossy();
    let host = host.split('.').next().unwrap_or_default();
    Ok(text.lines().filter_map(|line| read_step(line, host)).collect())
}

fn read_step(line: &str, this_host: &str) -> Option<Step> {
    let field = |name| line.split(' ').find_map(|word| word.strip_prefix(name));
    let id = field("StepId=")?.rsplit_once('.')?.1.parse().ok()?;
    let (host, srun) = field("SrunHost:Pid=")?.rsplit_once(':')?;
    let srun = srun.parse().ok().filter(|_| host == this_host);
    (field("State=")? != "PENDING").then_some(Step { id, srun })
}

/// Sends TERM to every process of the step.
pub(crate) fn ask_to_stop(step: u32) -> Result<(), String> {
    let step = format!("{}.{step}", id());
    call("scancel", &["--signal=TERM", &step]).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gpus_of_every_type_count() {
        assert_eq!(count_gpus("  JOB_GRES=gpu:a100:6,gpu:2,nic:1\n  Nodes=a GRES=gpu:6"), 8);
        assert_eq!(count_gpus("  JOB_GRES=(null)\n"), 0);
    }

    #[test]
    fn a_step_is_known_by_its_srun_on_this_machine_only() {
        let step = |id: &str, state: &str, host: &str| {
            read_step(&format!("StepId={id} State={state} SrunHost:Pid={host}:42"), "here")
        };
        assert_eq!(step("7_1.3", "RUNNING", "here"), Some(Step { id: 3, srun: Some(42) }));
        assert_eq!(step("7.3", "RUNNING", "there"), Some(Step { id: 3, srun: None }));
        assert_eq!(step("7.batch", "RUNNING", "here"), None);
        assert_eq!(step("7.3", "PENDING", "here"), None);
    }
}

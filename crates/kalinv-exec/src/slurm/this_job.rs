//! The calls to Slurm about the job that kalinv itself runs in. Each blocks.

use std::env::var;
use std::time::Duration;

use super::scheduler::{command_on, output};
use super::script::STOP_FUNCTIONS;

const TIMEOUT: Duration = Duration::from_secs(20);

/// A job step that has its resources.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Step {
    pub id: u32,
    /// The process that started it, if that is on this machine.
    pub srun: Option<i32>,
    pub tasks: usize,
    nodes: usize,
    node_list: String,
}

/// The GPUs of the job.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct GpuCount {
    pub in_all: usize,
    pub most_on_a_node: usize,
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

/// The environment tells only of the first node's.
pub(crate) fn gpus() -> Result<GpuCount, String> {
    call("scontrol", &["--details", "show", "job", &id()]).map(|text| read_gpus(&text))
}

/// Reads the line `JOB_GRES=LIST`, and those such as `Nodes=n[1-2] CPU_IDs=0 Mem=0 GRES=LIST`.
fn read_gpus(text: &str) -> GpuCount {
    let lists = |name| text.split_whitespace().filter_map(move |word| word.strip_prefix(name));
    let in_all = lists("JOB_GRES=").next().map_or(0, count_gpus);
    let most = lists("GRES=").map(count_gpus).max().filter(|&most| most > 0);
    GpuCount { in_all, most_on_a_node: most.unwrap_or(in_all) }
}

/// Reads a list such as `gpu:a100:6,gpu:v100:2(IDX:0,2),nic:1`.
fn count_gpus(list: &str) -> usize {
    let count = |item: &str| {
        let item = item.trim_start_matches("gres/").trim_start_matches("gres:");
        item.strip_prefix("gpu:")?.split('(').next()?.rsplit(':').next()?.parse::<u16>().ok()
    };
    list.split(',').filter_map(count).map(usize::from).sum()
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
    let count = |name| field(name).and_then(|count| count.parse().ok()).unwrap_or(0);
    let (tasks, nodes) = (count("Tasks="), count("Nodes="));
    let node_list = field("NodeList=").unwrap_or_default().to_owned();
    (field("State=")? != "PENDING").then_some(Step { id, srun, tasks, nodes, node_list })
}

impl Step {
    /// Sends TERM to every process of the step.
    pub fn ask_to_stop(&self) -> Result<(), String> {
        call("scancel", &["--signal=TERM", &format!("{}.{}", id(), self.id)]).map(drop)
    }

    /// Sends TERM to the MPI ranks in the step, and not to their launchers. Fails if it finds none.
    pub fn ask_ranks_to_stop(&self) -> Result<(), String> {
        let code = format!("{STOP_FUNCTIONS}kalinv_reach_ranks \"$@\"");
        let [step, nodes] = [self.id.to_string(), self.nodes.to_string()];
        call("bash", &["-c", &code, "kalinv", &id(), &step, &self.node_list, &nodes]).map(drop)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn gpus_of_every_type_count() {
        let text = "  JOB_GRES=gpu:a100:6,gpu:2,nic:1\n  Nodes=a GRES=gpu:a100:3(IDX:0,2-3),gpu:2(IDX:4-5)\n  \
                    Nodes=b GRES=gpu:a100:3(IDX:0-2)";
        assert_eq!(read_gpus(text), GpuCount { in_all: 8, most_on_a_node: 5 });
        assert_eq!(read_gpus("  JOB_GRES=gpu:4\n  Nodes=a GRES=gpu(IDX:0-3)").most_on_a_node, 4);
        assert_eq!(read_gpus("  JOB_GRES=(null)\n"), GpuCount::default());
    }

    #[test]
    fn a_step_is_known_by_its_srun_on_this_machine_only() {
        let step = |id: &str, state: &str, host: &str| {
            let line = format!("StepId={id} State={state} SrunHost:Pid={host}:42");
            read_step(&line, "here").map(|step| (step.id, step.srun))
        };
        assert_eq!(step("7_1.3", "RUNNING", "here"), Some((3, Some(42))));
        assert_eq!(step("7.3", "RUNNING", "there"), Some((3, None)));
        assert_eq!(step("7.batch", "RUNNING", "here"), None);
        assert_eq!(step("7.3", "PENDING", "here"), None);
    }
}

//! A project on a cluster, with every call of a Slurm command logged and open to a hook.

use std::fs::{self, File};
use std::process::{Child, Command, Stdio};

use kalinv_e2e::{Ended, Linear, Project, binary, wait_until};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

/// The runs of an iteration of [`Linear::over`].
pub const BATCH: usize = 5;
const LOG: &str = "requests.log";

pub struct Site {
    pub project: Project,
    _share: Option<File>,
}

impl Site {
    /// On the real Slurm, beside other tests.
    pub fn real(model: &[&str]) -> Self {
        Self::new(model, Some(cluster(File::lock_shared)))
    }

    /// On the real Slurm, with no other test's jobs on the node.
    pub fn real_alone(model: &[&str]) -> Self {
        Self::new(model, Some(cluster(File::lock)))
    }

    pub fn stand_in(model: &[&str]) -> Self {
        let site = Self::new(model, None);
        fs::create_dir(site.project.path("bin/queue")).unwrap();
        site
    }

    /// One iteration of a noisy linear model. `HELD` in its arguments is true until [`Self::release`].
    fn new(model: &[&str], share: Option<File>) -> Self {
        let project = Project::empty();
        let log = project.path(LOG).display().to_string();
        let held = format!("exists:{}", project.write("held", "").display());
        let tables = Linear::over().config(&[&["--noise", "0.01", "--log", &log], model].concat());
        project.write(
            "kalinv.toml",
            format!(
                "{}\n[method]\nsafeguard = false\n\n[stop]\nmax_iterations = 1\n\n\
                 [executor]\nname = \"slurm\"\npoll = 0.3\n",
                tables.replace("HELD", &held)
            ),
        );
        for program in ["sbatch", "squeue", "sacct", "scancel"] {
            project.script(&format!("bin/{program}"), include_str!("command.sh"));
        }
        Self { project, _share: share }
    }

    /// Adds lines to a table of the config.
    pub fn add(&self, table: &str, lines: &str) {
        self.project.edit(&format!("[{table}]\n"), &format!("[{table}]\n{lines}\n"));
    }

    /// Shell code that runs first in a command, or in a stand-in's `job`. See command.sh.
    pub fn hook(&self, program: &str, code: &str) {
        self.project.write(&format!("bin/{program}.hook"), code);
    }

    pub fn calls(&self, program: &str) -> Vec<String> {
        let log = fs::read_to_string(self.project.path(&format!("bin/{program}.calls")));
        log.unwrap_or_default().lines().map(str::to_owned).collect()
    }

    pub fn start(&self, arguments: &[&str]) -> Running {
        self.start_command(self.project.command(arguments))
    }

    pub fn start_command(&self, mut command: Command) -> Running {
        let path = format!("{}:{}", self.project.path("bin").display(), env_path());
        command.env("PATH", path).stdout(Stdio::piped()).stderr(Stdio::piped());
        Running(Some(command.spawn().unwrap()))
    }

    pub fn start_run(&self) -> Running {
        self.start(&["run", "kalinv.toml"])
    }

    pub fn run(&self) -> Ended {
        self.start_run().wait()
    }

    /// Submits a job in which kalinv runs with `srun = true`, after the words of `prefix`. Returns
    /// the job's id.
    pub fn in_allocation(&self, resources: &[&str], prefix: &str) -> String {
        let script = format!(
            "{prefix} '{}' run kalinv.toml --set executor.name=local --set executor.srun=true; \
             echo $? >status",
            binary("kalinv").display()
        );
        let folder = format!("--chdir={}", self.project.root().display());
        let fixed = ["--parsable", "--output=job.log", &folder, "--wrap", &script];
        slurm("sbatch", &[resources, &fixed].concat())
    }

    /// Waits for the end of that job's kalinv, checks its status and returns its log.
    #[track_caller]
    pub fn wait_for_allocation(&self, status: i32) -> String {
        let read = || fs::read_to_string(self.project.path("status")).unwrap_or_default();
        wait_until("kalinv has ended in its job", || read().ends_with('\n'));
        let log = self.project.read("job.log");
        assert_eq!(read().trim(), status.to_string(), "{log}");
        log
    }

    /// The path in the project of a file of a first attempt in the first iteration.
    pub fn run_file(&self, member: usize, name: &str) -> String {
        format!("kalinv.run/runs/iteration-0001/member-{member:04}/{name}")
    }

    /// What its job has recorded of such an attempt so far.
    pub fn record(&self, member: usize) -> String {
        let path = self.project.path(&self.run_file(member, ".slurm-record"));
        fs::read_to_string(path).unwrap_or_default()
    }

    #[track_caller]
    pub fn wait_until_deserted(&self) {
        crate::live::wait_until_deserted(&self.project);
    }

    pub fn release(&self) {
        let _ = fs::remove_file(self.project.path("held"));
    }

    /// How many times the model has started.
    pub fn starts(&self) -> usize {
        self.project.requests(LOG).len()
    }

    pub fn wait_for_starts(&self, count: usize) {
        wait_until("the runs have started", || self.starts() >= count);
    }

    /// This project's jobs that the real Slurm has in these states, as `ID_INDEX`.
    pub fn jobs(&self, states: &str) -> Vec<String> {
        // Tests call this in loops, and Slurm shares the machine with them.
        std::thread::sleep(std::time::Duration::from_millis(200));
        let listing = slurm("squeue", &["-h", "-r", "-t", states, "-S", "i", "-o", "%i %Z"]);
        let root = self.project.root().to_str().unwrap();
        let ours = listing.lines().filter(|line| line.contains(root));
        ours.map(|line| line.split(' ').next().unwrap().to_owned()).collect()
    }

    pub fn wait_for_jobs_in_queue(&self, count: usize) {
        wait_until("jobs have left the queue", || self.jobs("PD,R,CG").len() == count);
    }

    /// Checks that the calibration has, bit for bit, the answer that the local executor gives.
    #[track_caller]
    pub fn assert_agrees_with_local(&self) -> Value {
        self.release();
        let result = self.project.result();
        let local = self.project.calibrate("local.run", &["executor.name=local"]);
        for part in ["latent", "parameters", "iterations", "status"] {
            assert_eq!(result[part], local[part]);
        }
        result
    }

    /// Checks as well that every run started once, and that nothing counts as failed.
    #[track_caller]
    pub fn assert_undisturbed(&self, runs: usize) {
        assert_eq!(self.starts(), runs);
        self.assert_same_file_as_local();
    }

    #[track_caller]
    pub fn assert_same_file_as_local(&self) {
        self.assert_agrees_with_local();
        let [slurm, local] = ["kalinv", "local"].map(|run| format!("{run}.run/result.json"));
        assert_eq!(self.project.read(&slurm), self.project.read(&local));
    }
}

/// A kalinv that is killed if the test fails first.
pub struct Running(Option<Child>);

impl Running {
    pub fn wait(mut self) -> Ended {
        let child = self.0.as_mut().unwrap();
        wait_until("kalinv has ended", || child.try_wait().unwrap().is_some());
        self.0.take().unwrap().wait_with_output().unwrap().into()
    }

    pub fn signal(self, signal: Signal) -> Ended {
        kill_process(Pid::from_child(self.0.as_ref().unwrap()), signal).unwrap();
        self.wait()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

pub fn env_path() -> String {
    std::env::var("PATH").unwrap()
}

/// Runs one of the real Slurm's commands, and gives its output.
#[track_caller]
pub fn slurm(program: &str, arguments: &[&str]) -> String {
    let ended = Ended::from(Command::new(program).args(arguments).output().unwrap());
    ended.succeeds().stdout.trim().to_owned()
}

/// Some tests take the node down, so any cluster but the tests' own is refused.
fn cluster(lock: fn(&File) -> std::io::Result<()>) -> File {
    let path = std::env::var("SLURM_CONF").expect("SLURM_CONF names a cluster of .ci/slurm");
    assert!(fs::read_to_string(&path).unwrap().starts_with("ClusterName=kalinv\n"));
    let file = File::open(path).unwrap();
    lock(&file).unwrap();
    file
}

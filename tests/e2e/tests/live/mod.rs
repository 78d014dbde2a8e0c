//! A kalinv that a test watches and signals while it runs, and models that misbehave for it.
#![allow(dead_code, reason = "each test file uses a part")]

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Child, Command, Output, Stdio};

use kalinv_e2e::{Ended, Gaussian, Linear, Project, binary, wait_until};
use rustix::process::{Pid, Signal, kill_process, kill_process_group};
use serde_json::Value;

/// Two iterations of 5 runs.
pub const RUNS: usize = 10;

/// The over-determined linear problem, with `keys` as its `[model]` table.
pub fn config(keys: &str) -> String {
    let tables = Linear::over().tables();
    format!(
        "{tables}[method]\nsafeguard = false\n[stop]\nmax_iterations = 2\ntolerance = 0\n[model]\n{keys}\n"
    )
}

/// A project whose model is a shell script. In it, `$here` is the project's folder, `answer`
/// answers rightly, and `is ITERATION MEMBER ATTEMPT` tests the request.
pub fn scripted(body: &str, keys: &str) -> Project {
    let project = Project::new(&config(&format!("command = [\"./model.sh\"]\n{keys}")));
    let (model, matrix) = (binary("test-model"), Value::from(Linear::over().matrix));
    let script = format!(
        r#"#!/bin/sh
here=${{0%/*}}
answer() {{ '{model}' linear '{matrix}' --log "$here/answered" < input.json; }}
is() {{ grep -q "\"iteration\":$1,\"member\":$2,\"attempt\":$3," input.json; }}
{body}
"#,
        model = model.display()
    );
    project.script("model.sh", &script);
    project
}

/// The estimate of a calibration of `config` that nothing disturbed.
pub fn undisturbed() -> Gaussian {
    Gaussian::of_result(&scripted("answer", "").calibrate("out", &[]))
}

#[track_caller]
pub fn assert_undisturbed(project: &Project) {
    Gaussian::of_result(&project.result()).assert_near(&undisturbed(), 0.0);
}

pub fn count_lines(project: &Project, name: &str) -> usize {
    fs::read_to_string(project.path(name)).map_or(0, |text| text.lines().count())
}

/// Every file of this name in the calibration's folder.
pub fn run_files(project: &Project, name: &str) -> Vec<PathBuf> {
    let (mut folders, mut found) = (vec![project.path("kalinv.run")], Vec::new());
    while let Some(folder) = folders.pop() {
        for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else if path.ends_with(name) {
                found.push(path);
            }
        }
    }
    found
}

/// Waits until no process has its working directory in the project: no model, and no watchdog.
#[track_caller]
pub fn wait_until_deserted(project: &Project) {
    let root = project.root().canonicalize().unwrap();
    wait_until("every process of the project has ended", || {
        let mut processes = fs::read_dir("/proc").unwrap().flatten();
        !processes.any(|process| {
            fs::read_link(process.path().join("cwd")).is_ok_and(|cwd| cwd.starts_with(&root))
        })
    });
}

/// `kalinv run` from a shell that first runs `setup`, such as a `ulimit`.
pub fn run_after(setup: &str, project: &Project, arguments: &[&str]) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{setup}; exec \"$@\""), "sh"]).arg(binary("kalinv"));
    command.args(["run", "kalinv.toml"]).args(arguments).current_dir(project.root());
    command
}

/// A process in a group of its own, as under a terminal. Killed if the test fails.
pub struct Live {
    child: Child,
    log: tempfile::NamedTempFile,
}

impl Live {
    pub fn run(project: &Project, arguments: &[&str]) -> Self {
        Self::start(project.command(&[&["run", "kalinv.toml"], arguments].concat()))
    }

    pub fn start(mut command: Command) -> Self {
        let log = tempfile::NamedTempFile::new().unwrap();
        command.stdin(Stdio::null()).stdout(Stdio::null()).stderr(File::create(&log).unwrap());
        Self { child: command.process_group(0).spawn().unwrap(), log }
    }

    pub fn id(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn signal_group(&self, signal: Signal) {
        kill_process_group(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn log(&self) -> String {
        fs::read_to_string(&self.log).unwrap()
    }

    /// The most memory that it has held, in kilobytes.
    pub fn peak_memory(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
    }

    #[track_caller]
    pub fn end(mut self) -> Ended {
        wait_until("the process has ended", || self.child.try_wait().unwrap().is_some());
        let status = self.child.wait().unwrap();
        Output { status, stdout: Vec::new(), stderr: self.log().into() }.into()
    }
}

impl Drop for Live {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

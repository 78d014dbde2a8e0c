//! A scratch folder with a config in it, and kalinv run there as a user would.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::time::{Duration, Instant};

use serde_json::Value;
use tempfile::TempDir;

use crate::{binary, kalinv};

/// A `[model]` table for the test model; see src/bin/test-model.rs for its arguments.
pub fn model_table(arguments: &[&str]) -> String {
    let command: Vec<String> = [binary("test-model").display().to_string()]
        .into_iter()
        .chain(arguments.iter().map(|word| word.to_string()))
        .collect();
    format!("[model]\ncommand = {}\n", Value::from(command))
}

/// Waits for something that another process brings about.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(120);
    while !condition() {
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

pub struct Project {
    folder: TempDir,
}

impl Project {
    /// With this text as `kalinv.toml`, whose calibration goes to `kalinv.run` by default.
    pub fn new(config: &str) -> Self {
        let project = Self::empty();
        project.write("kalinv.toml", config);
        project
    }

    pub fn empty() -> Self {
        Self { folder: TempDir::with_prefix("kalinv-test-").expect("a scratch folder") }
    }

    /// With a copy of a folder of the repository, less any calibration in it.
    pub fn copy_of(folder: &str) -> Self {
        fn copy(from: &Path, to: &Path) {
            fs::create_dir_all(to).unwrap();
            for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
                let (from, to) = (entry.path(), to.join(entry.file_name()));
                if from.is_file() {
                    fs::copy(from, to).unwrap();
                } else if from
                    .extension()
                    .is_none_or(|extension| extension != "run" && extension != "check")
                {
                    copy(&from, &to);
                }
            }
        }
        let project = Self::empty();
        copy(&crate::repository().join(folder), project.root());
        project
    }

    pub fn root(&self) -> &Path {
        self.folder.path()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.root().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, contents).unwrap();
        path
    }

    /// Writes an executable file.
    pub fn script(&self, name: &str, text: &str) -> PathBuf {
        let path = self.write(name, text);
        fs::set_permissions(&path, fs::Permissions::from_mode(0o755)).unwrap();
        path
    }

    #[track_caller]
    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name))
            .unwrap_or_else(|error| panic!("cannot read {name}: {error}"))
    }

    #[track_caller]
    pub fn json(&self, name: &str) -> Value {
        serde_json::from_str(&self.read(name)).unwrap()
    }

    /// Replaces text in `kalinv.toml`, which must have it.
    #[track_caller]
    pub fn edit(&self, old: &str, new: &str) {
        let config = self.read("kalinv.toml");
        assert!(config.contains(old), "the config has no {old:?}");
        self.write("kalinv.toml", config.replace(old, new));
    }

    /// kalinv with these arguments in this folder, not yet started.
    pub fn command(&self, arguments: &[&str]) -> Command {
        let mut command = kalinv();
        command.args(arguments).current_dir(self.root());
        command
    }

    pub fn kalinv(&self, arguments: &[&str]) -> Ended {
        self.command(arguments).output().expect("kalinv starts").into()
    }

    /// `kalinv run kalinv.toml` with further arguments.
    pub fn run(&self, arguments: &[&str]) -> Ended {
        self.kalinv(&[&["run", "kalinv.toml"], arguments].concat())
    }

    /// Runs into the folder `out` with each `--set`, expects success, and gives result.json.
    #[track_caller]
    pub fn calibrate(&self, out: &str, settings: &[&str]) -> Value {
        let arguments: Vec<&str> = ["--out", out]
            .into_iter()
            .chain(settings.iter().flat_map(|setting| ["--set", setting]))
            .collect();
        self.run(&arguments).succeeds();
        self.json(&format!("{out}/result.json"))
    }

    /// Has the command killed at its `change`-th change to a file; see data/crash_shim.c.
    pub fn crash_at(&self, change: usize, mut command: Command) -> Ended {
        let shim = self.path("crash_shim.so");
        if !shim.exists() {
            let mut compiler = Command::new("cc");
            compiler.args(["-shared", "-fPIC", "-Wall", "-Wextra", "-Werror", "-o"]).arg(&shim);
            compiler.arg(crate::repository().join("tests/e2e/data/crash_shim.c")).arg("-ldl");
            Ended::from(compiler.output().expect("Rust links with cc, so it is there")).succeeds();
        }
        command.env("LD_PRELOAD", shim).env("CRASH_AT", change.to_string());
        command.output().expect("the command starts").into()
    }

    /// Every file below a folder, but those that only say who is working there.
    pub fn contents(&self, folder: impl AsRef<Path>) -> BTreeMap<PathBuf, Vec<u8>> {
        let mut files = BTreeMap::new();
        for entry in fs::read_dir(self.root().join(folder)).unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_name().unwrap().to_string_lossy();
            if path.is_dir() {
                files.extend(self.contents(&path));
            } else if name != "kalinv.lock" && !name.contains("activity") {
                files.insert(path.clone(), fs::read(&path).unwrap());
            }
        }
        files
    }

    /// `kalinv.run/result.json`.
    #[track_caller]
    pub fn result(&self) -> Value {
        self.json("kalinv.run/result.json")
    }

    /// The requests that the test model has logged to this file with `--log`, in order.
    pub fn requests(&self, log: &str) -> Vec<Value> {
        let text = fs::read_to_string(self.path(log)).unwrap_or_default();
        text.lines().filter_map(|line| serde_json::from_str(line).ok()).collect()
    }
}

/// How a process ended.
#[derive(Debug)]
pub struct Ended {
    /// Its exit status, or minus the signal that killed it.
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl From<Output> for Ended {
    fn from(output: Output) -> Self {
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        let status = output
            .status
            .code()
            .or(output.status.signal().map(|signal| -signal))
            .expect("it has ended");
        Self { status, stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

impl Ended {
    #[track_caller]
    pub fn exits(self, status: i32) -> Self {
        assert_eq!(self.status, status, "\nstdout:\n{}\nstderr:\n{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn succeeds(self) -> Self {
        self.exits(0)
    }

    /// Standard error has each of these.
    #[track_caller]
    pub fn logs(self, phrases: &[&str]) -> Self {
        assert_has(&self.stderr, phrases);
        self
    }

    /// Standard output has each of these.
    #[track_caller]
    pub fn prints(self, phrases: &[&str]) -> Self {
        assert_has(&self.stdout, phrases);
        self
    }
}

#[track_caller]
fn assert_has(text: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(text.contains(phrase), "no {phrase:?} in:\n{text}");
    }
}

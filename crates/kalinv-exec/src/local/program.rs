//! A model's command line and environment, checked once and started many times.

use std::ffi::{OsStr, OsString};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use rustix::fs::{Access, access};

use super::gpus::Gpus;
use super::placement::Placement;
use super::run::{Context, StartError};
use crate::threads::thread_variables;
use crate::{Error, Model};

/// Where `execvp` looks when PATH is not set.
const DEFAULT_PATH: &str = "/usr/bin:/bin";

pub(super) struct Program {
    /// Absolute, or relative to the folder that it starts in. Never left for the system to look
    /// up: with PATH changed, the standard library would fork to do that.
    executable: PathBuf,
    arguments: Vec<OsString>,
    removed: Vec<OsString>,
    env: Vec<(OsString, OsString)>,
    gpus: Gpus,
}

impl Program {
    /// The program `srun launcher command`, where the first two may be empty.
    pub fn new(placement: &Placement, model: &Model, command: &[OsString]) -> Result<Self, Error> {
        let mut words: Vec<_> = model.launcher.iter().chain(command).cloned().collect();
        let Some(first) = words.first_mut().filter(|_| !command.is_empty()) else {
            return Err(Error::Settings("the model's `command` is empty".into()));
        };
        // What follows a launcher may exist only where the launcher takes it, as in a container.
        *first = locate(first, model)?.into();
        words.splice(..0, placement.srun.iter().cloned());
        let executable = locate(&words.remove(0), model)?;
        let is_removed = |name: &OsString| {
            placement.removed.iter().any(|start| name.as_bytes().starts_with(start.as_bytes()))
        };
        let removed = std::env::vars_os().map(|(name, _)| name).filter(is_removed).collect();
        let defaults = thread_variables(model).into_iter().chain(placement.variables.clone());
        let own = model.env.iter().map(|(name, value)| (name.into(), value.into()));
        let env = defaults.map(|(name, value)| (name.into(), value)).chain(own).collect();
        Ok(Self { executable, arguments: words, removed, env, gpus: placement.gpus.clone() })
    }

    pub fn command(&self, context: &Context) -> Command {
        let folder = &context.attempt.folder;
        let mut command = Command::new(folder.join(&self.executable));
        command.args(&self.arguments).current_dir(folder);
        for name in &self.removed {
            command.env_remove(name);
        }
        command.envs(self.env.iter().map(|(name, value)| (name, value)));
        command.envs(self.gpus.showing(&context.gpus));
        command
    }

    /// Whose fault it is that the program did not start in `folder`, and what to do.
    pub fn explain(&self, folder: &Path, error: &io::Error) -> StartError {
        let hint = match error.raw_os_error() {
            Some(libc::EAGAIN | libc::ENOMEM | libc::EMFILE | libc::ENFILE) => {
                return StartError::Machine(Error::System(format!(
                    "cannot start another process: {error}. Lower --jobs, or raise the limits \
                     that `ulimit -a` shows"
                )));
            }
            Some(libc::ENOENT) if folder.join(&self.executable).exists() => {
                ". The interpreter on its `#!` line is missing, or that line has a Windows ending"
            }
            Some(libc::ENOEXEC) => {
                ". A script needs a first line such as `#!/bin/sh`, and a binary must be built \
                 for this machine"
            }
            Some(libc::EACCES) => ". Make it executable with `chmod +x`",
            _ => "",
        };
        let name = self.executable.display();
        StartError::Model(format!("`{name}` could not be started: {error}{hint}"))
    }
}

fn locate(name: &OsStr, model: &Model) -> Result<PathBuf, Error> {
    let path = Path::new(name);
    let shown = path.display();
    let problem = if !name.as_bytes().contains(&b'/') {
        let search = model.variable("PATH").unwrap_or_else(|| DEFAULT_PATH.into());
        let mut candidates = std::env::split_paths(&search).map(|folder| folder.join(name));
        match candidates.find(|file| is_executable(file)).map(std::path::absolute) {
            Some(Ok(found)) => return Ok(found),
            _ if name.as_bytes().contains(&b' ') => {
                "was not found. No shell splits it into words: write each as an item of the list, \
                 as in [\"python3\", \"model.py\"]"
            }
            _ => "was not found on PATH or beside the config. Install it, or give its full path",
        }
    } else if path.is_relative() || is_executable(path) {
        // A relative path is in the run's folder, which does not exist yet.
        return Ok(path.into());
    } else if path.is_dir() {
        "is a folder. Name the program in it"
    } else if path.exists() {
        "is not executable. Run `chmod +x` on it, or put its interpreter first, as in \
         [\"python3\", \"model.py\"]"
    } else if path.file_name().is_some_and(|name| name.as_encoded_bytes().contains(&b' ')) {
        "was not found. Give each argument on its own, as in [\"./solver\", \"input.nml\"]"
    } else {
        "was not found. Build it, or correct the path"
    };
    Err(Error::Settings(format!("the model's command `{shown}` {problem}")))
}

fn is_executable(path: &Path) -> bool {
    path.is_file() && access(path, Access::EXEC_OK).is_ok()
}

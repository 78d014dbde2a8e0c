//! Writes an array's job script: its settings as quoted shell variables, then the shell files here.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use kalinv_protocol::{INPUT_FILE, STDERR_FILE, STDOUT_FILE};

use super::record::{RECORD_FILE, TICKET_FILE, key_text};
use super::{Resources, Settings, outputs};
use crate::model::Variables;
use crate::threads::thread_variables;
use crate::{Attempt, Error, Launch, Model, launcher};

/// The shell functions that end a run.
pub(super) const STOP_FUNCTIONS: &str = concat!(include_str!("stop.sh"), include_str!("ranks.sh"));

/// The words that start one run.
pub(super) fn command_line(model: &Model) -> Result<Vec<&OsString>, Error> {
    match &model.launch {
        // A persistent model gets one request and then the end of its input. Its reply is the
        // last line of its standard output, where any model's answer may be.
        Launch::Command(_) | Launch::Persistent(_) => Ok(model.words().collect()),
        Launch::UmBridge(_) => Err(Error::Settings(
            "a UM-Bridge model runs on its server, so there is nothing to submit to Slurm. \
             Set name = \"local\" in [executor]"
                .into(),
        )),
    }
}

pub(super) fn job_script<'a>(
    array: &str,
    attempts: impl Iterator<Item = &'a Attempt>,
    model: &Model,
    resources: &Resources,
    settings: &Settings,
) -> Result<Vec<u8>, Error> {
    let mut script = Script(b"#!/bin/bash\n".to_vec());
    for (name, value) in [
        ("array", array),
        ("input", INPUT_FILE),
        ("stdout", STDOUT_FILE),
        ("stderr", STDERR_FILE),
        ("ticket", TICKET_FILE),
        ("record", RECORD_FILE),
        ("runs_per_job", &resources.runs_per_job().to_string()),
        ("timeout", &model.timeout.unwrap_or_default().as_secs_f64().to_string()),
        ("grace", &settings.grace.as_secs_f64().to_string()),
        // The shell counts whole seconds, and may be about to count one.
        ("file_wait", &(settings.file_wait.as_secs().min(1 << 30) + 2).to_string()),
    ] {
        script.0.extend(format!("kalinv_{name}={value}\n").bytes());
    }
    let sized = Model { cpus: model.cpus.or(resources.cpus), ..model.clone() };
    script.list("threads", assignments(thread_variables(&sized)))?;
    script.list("unpinned", assignments(launcher::unpinned(model)))?;
    script.list("outputs", outputs::watched(model))?;
    script.list("setup", &resources.setup)?;
    // Search paths are set before the set-up lines, so that `module load` can add to them.
    for (list, is_path) in [("paths", true), ("variables", false)] {
        let chosen = model.env.iter().filter(|(name, _)| name.ends_with("PATH") == is_path);
        script.list(list, chosen.map(|(name, value)| format!("{name}={value}")))?;
    }
    script.list("command", command_line(model)?)?;
    let runs = attempts.flat_map(|run| [key_text(run).into(), run.folder.as_os_str().to_owned()]);
    script.list("runs", runs)?;
    script.0.extend(STOP_FUNCTIONS.bytes());
    script.0.extend(include_bytes!("job.sh"));
    Ok(script.0)
}

fn assignments(variables: Variables) -> impl Iterator<Item = OsString> {
    variables.into_iter().map(|(name, value)| [name.into(), value].join(OsStr::new("=")))
}

struct Script(Vec<u8>);

impl Script {
    fn list(
        &mut self,
        name: &str,
        words: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Result<(), Error> {
        self.0.extend(format!("kalinv_{name}=(\n").bytes());
        for word in words {
            let word = word.as_ref();
            self.0.extend(b"    ");
            // sbatch refuses a script with CR LF in it, so each CR gets quotes of its own.
            for piece in word.as_bytes().split_inclusive(|&byte| byte == b'\r') {
                let quoted = shlex::bytes::try_quote(piece).map_err(|_| {
                    Error::Settings(format!("{word:?} holds a NUL character. Remove it"))
                })?;
                self.0.extend(quoted.iter());
            }
            self.0.extend(if word.is_empty() { &b"''\n"[..] } else { b"\n" });
        }
        self.0.extend(b")\n");
        Ok(())
    }
}

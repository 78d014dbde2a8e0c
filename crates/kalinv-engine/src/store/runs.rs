//! The folders of runs: their names, and their removal under `keep`.

use std::collections::HashSet;
use std::fs;
use std::io::{ErrorKind, Write};
use std::path::{Path, PathBuf};

use kalinv_exec::log;
use kalinv_protocol::Fidelity;

use super::{Folder, RunId};
use crate::error::{Error, IoContext, Result};

const RUNS: &str = "runs";
const INTERRUPTED: &str = "-interrupted-";

fn iteration_name(iteration: u64) -> String {
    format!("iteration-{iteration:04}")
}

/// From the calibration's folder: `runs/iteration-0003/member-0007-low-attempt-1@hot`.
pub fn attempt_folder(run: RunId, attempt: u32) -> PathBuf {
    let fidelity = if run.fidelity == Fidelity::Low { "-low" } else { "" };
    let retry = if attempt > 0 { format!("-attempt-{attempt}") } else { String::new() };
    let experiment = run.experiment.map_or_else(String::new, |name| format!("@{}", name.escaped()));
    [
        RUNS.into(),
        iteration_name(run.iteration),
        format!("member-{:04}{fidelity}{retry}{experiment}", run.member),
    ]
    .iter()
    .collect()
}

/// Makes an empty folder. One that an interruption left there is moved aside, and its new place returned.
pub fn make_fresh(folder: &Path) -> Result<Option<PathBuf>> {
    match fs::create_dir(folder) {
        Ok(()) => Ok(None),
        Err(error) if error.kind() == ErrorKind::NotFound => {
            fs::create_dir_all(folder).to("create", folder).map(|()| None)
        }
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            let aside = |count: u32| {
                folder.with_file_name(format!(
                    "{}{INTERRUPTED}{count}",
                    folder.file_name().unwrap_or_default().display()
                ))
            };
            let free =
                (1..).map(aside).find(|path| path.symlink_metadata().is_err()).unwrap_or_default();
            fs::rename(folder, &free)
                .and_then(|()| fs::create_dir(folder))
                .to("move aside", folder)?;
            Ok(Some(free))
        }
        Err(error) => Err(Error::io("create", folder, &error)),
    }
}

/// Fails if the disk or the quota is full, which makes a model fail through no fault of its parameters.
pub fn check_space(folder: &Path) -> Result<()> {
    // NFS reports a quota only on a sync.
    let probe = tempfile::tempfile_in(folder)
        .and_then(|mut file| file.write_all(&[1; 1 << 16]).and_then(|()| file.sync_data()));
    match probe {
        Err(error) if matches!(error.kind(), ErrorKind::StorageFull | ErrorKind::QuotaExceeded) => {
            Err(Error::io("write in", folder, &error))
        }
        _ => Ok(()),
    }
}

/// Removes the run folders of all iterations before this one.
pub fn remove_before(folder: &Folder, iteration: u64) {
    for (name, path) in real_folders(&folder.root().join(RUNS)) {
        let number = name.strip_prefix("iteration-").and_then(|digits| digits.parse().ok());
        if number.is_some_and(|number| number < iteration && name == iteration_name(number)) {
            remove_attempts(&path, &|_| true);
        }
    }
}

/// Removes an iteration's run folders, but for those at these paths from the calibration's folder.
pub fn remove_except(folder: &Folder, iteration: u64, kept: &HashSet<PathBuf>) {
    let runs = folder.root().join(RUNS);
    if is_real_folder(&runs) {
        let is_kept = |path: &Path| {
            path.strip_prefix(folder.root()).is_ok_and(|relative| kept.contains(relative))
        };
        remove_attempts(&runs.join(iteration_name(iteration)), &|path| !is_kept(path));
    }
}

/// What cannot be removed costs only disk space, so it does not stop a calibration.
fn remove_attempts(iteration: &Path, unwanted: &dyn Fn(&Path) -> bool) {
    for (name, path) in real_folders(iteration) {
        // `remove_dir_all` unlinks the links inside, and does not follow them.
        if is_attempt_name(&name)
            && unwanted(&path)
            && let Err(error) = fs::remove_dir_all(&path)
        {
            log::warn(format!("cannot remove {}: {error}", path.display()));
        }
    }
    // Fails, as it should, if anything is left.
    let _ = fs::remove_dir(iteration);
}

fn is_real_folder(path: &Path) -> bool {
    path.symlink_metadata().is_ok_and(|metadata| metadata.is_dir())
}

/// The folders in a folder, with no link followed.
fn real_folders(parent: &Path) -> Vec<(String, PathBuf)> {
    let entries = is_real_folder(parent).then(|| fs::read_dir(parent).ok()).flatten();
    let folders = entries
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()));
    folders
        .filter_map(|entry| Some((entry.file_name().into_string().ok()?, entry.path())))
        .collect()
}

fn is_attempt_name(name: &str) -> bool {
    fn after_number<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
        let digits = text.strip_prefix(prefix)?;
        let rest = digits.trim_start_matches(|c: char| c.is_ascii_digit());
        (rest.len() < digits.len()).then_some(rest)
    }
    after_number(name, "member-").is_some_and(|rest| {
        let rest = rest.strip_prefix("-low").unwrap_or(rest);
        let rest = after_number(rest, "-attempt-").unwrap_or(rest);
        rest.starts_with('@') || after_number(rest, INTERRUPTED).unwrap_or(rest).is_empty()
    })
}

//! The files of a run that the executor writes, and how many may be open.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};

use kalinv_protocol::{STDERR_FILE, STDOUT_FILE};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{Error, log};

/// Descriptors kept for the store, and for the runs being started or recorded.
const RESERVE: u64 = 200;

static MAY_RAISE_LIMIT: AtomicBool = AtomicBool::new(false);

/// Opens a log for appending, so that a model that also opens it by name overwrites nothing.
pub(super) fn open_log(path: &Path) -> io::Result<File> {
    File::options().create(true).append(true).open(path)
}

/// Opens the folder's logs of standard output and standard error.
pub(super) fn create_logs(folder: &Path) -> Result<(File, File), Error> {
    let open = |name| open_log(&folder.join(name)).map_err(|error| file_error(folder, &error));
    Ok((open(STDOUT_FILE)?, open(STDERR_FILE)?))
}

/// The error for a run's folder that kalinv itself cannot use.
pub(super) fn file_error(folder: &Path, error: &io::Error) -> Error {
    Error::System(format!(
        "cannot write in {}: {error}. Check the disk's free space and quota, then resume",
        folder.display()
    ))
}

/// Lets executors raise the limit on open files. That limit is the whole process's, so only a
/// `main` should call this.
pub fn allow_raising_file_limit() {
    MAY_RAISE_LIMIT.store(true, Ordering::Relaxed);
}

/// As many of `slots` as the limit on open files allows, raised if need be and if possible.
pub(super) fn slots_within_limit(slots: usize, files_per_slot: usize) -> usize {
    let needed = needed(slots, files_per_slot);
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let Some(soft) = current.filter(|&soft| files_per_slot > 0 && soft < needed) else {
        return slots;
    };
    let wanted = maximum.map_or(needed, |hard| hard.min(needed));
    let is_raised = MAY_RAISE_LIMIT.load(Ordering::Relaxed)
        && setrlimit(Resource::Nofile, Rlimit { current: Some(wanted), maximum }).is_ok();
    let (limit, option) = if is_raised { (wanted, "-Hn") } else { (soft, "-n") };
    let allowed = (limit.saturating_sub(RESERVE) as usize / files_per_slot).clamp(1, slots);
    if allowed < slots {
        log::warn(format!(
            "using {allowed} slots of {slots}: all of them need {needed} open files, and \
             `ulimit {option}` allows {limit}"
        ));
    }
    allowed
}

/// The descriptors that the slots can use beyond their needs. Most are left to the host program.
pub(super) fn spare(slots: usize, files_per_slot: usize) -> usize {
    let limit = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
    (limit.saturating_sub(needed(slots, files_per_slot)) / 4).min(slots as u64) as usize
}

fn needed(slots: usize, files_per_slot: usize) -> u64 {
    (slots.saturating_mul(files_per_slot) as u64).saturating_add(RESERVE)
}

//! A run as a process of its own.

use std::fs::File;
use std::path::Path;
use std::sync::Arc;

use kalinv_protocol::{INPUT_FILE, STDERR_FILE, STDOUT_FILE};

use super::group::Group;
use super::program::Program;
use super::run::{Context, StartError, file_error};
use super::watchdog::Watchdog;
use crate::Ending;

/// Starts the program with files for all three streams. kalinv keeps none of them open, so no
/// amount of output, and no input left unread, can block it or use its memory.
pub(super) fn start(
    program: &Program,
    folder: &Path,
    watchdog: &Arc<Watchdog>,
) -> Result<Group, StartError> {
    let stream = |name: &str, open: fn(&Path) -> std::io::Result<File>| {
        let path = folder.join(name);
        open(&path).map_err(|error| StartError::Machine(file_error(&path, &error)))
    };
    let mut command = program.command(folder);
    command
        .stdin(stream(INPUT_FILE, |path| File::open(path))?)
        .stdout(stream(STDOUT_FILE, open_log)?)
        .stderr(stream(STDERR_FILE, open_log)?);
    Group::spawn(command, watchdog).map_err(|error| program.explain(folder, &error))
}

/// Opens a log for appending, so that a model that also opens it by name overwrites nothing.
pub(super) fn open_log(path: &Path) -> std::io::Result<File> {
    File::options().create(true).append(true).open(path)
}

/// Sees the group to its end. Returns nothing if kalinv stopped it.
pub(super) async fn supervise(mut group: Group, context: &Context) -> Option<Ending> {
    let interruption = tokio::select! {
        biased;
        ending = group.ended() => return Some(ending),
        interruption = context.interruption() => interruption,
    };
    // It may have ended by itself, with the news still on its way.
    if let Some(ending) = group.ending() {
        return Some(ending);
    }
    group.terminate(context.grace, &context.stop).await;
    interruption.ending()
}

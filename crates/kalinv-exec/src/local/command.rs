//! A run as a process of its own.

use std::fs::File;

use kalinv_protocol::INPUT_FILE;

use super::files::{create_logs, file_error};
use super::group::Group;
use super::program::Program;
use super::run::{Context, StartError};
use crate::{Ending, Error};

/// Starts the program with files for all three streams. kalinv keeps none of them open, so no
/// amount of output, and no input left unread, can block it or use its memory.
pub(super) fn start(program: &Program, context: &Context) -> Result<Group, StartError> {
    let folder = &context.attempt.folder;
    let (stdout, stderr) = create_logs(folder).map_err(StartError::Machine)?;
    let input = File::open(folder.join(INPUT_FILE))
        .map_err(|error| StartError::Machine(file_error(folder, &error)))?;
    let mut command = program.command(context);
    command.stdin(input).stdout(stdout).stderr(stderr);
    Group::spawn(command, &context.shared.watchdog).map_err(|error| program.explain(folder, &error))
}

/// Sees the group to its end. Returns nothing if kalinv stopped it.
pub(super) async fn supervise(group: Group, context: &Context) -> Result<Option<Ending>, Error> {
    let interruption = tokio::select! {
        biased;
        ending = group.ended_promptly(&context.shared.spare_files) => {
            // A script that failed may have left srun or mpirun behind.
            if ending != Ending::Finished {
                group.kill_family().await;
            }
            return Ok(Some(ending));
        }
        interruption = context.interruption_of(group.id(), false) => interruption,
    };
    // It may have ended by itself, with the news still on its way.
    if let Some(ending) = group.ending() {
        return Ok(Some(ending));
    }
    group.terminate(context.shared.grace, &context.shared.stop).await;
    interruption.ending()
}

//! `kalinv cancel`.

use std::path::PathBuf;

use kalinv_engine::config::executor::COMMAND_TIMEOUT;
use kalinv_engine::error::Result;
use kalinv_engine::output::number::count;
use kalinv_engine::store::{Folder, Lock};
use kalinv_exec::slurm;

use crate::console;

/// Cancel the Slurm jobs that a stopped calibration has left
#[derive(clap::Args)]
#[command(after_help = "\
Finished runs are kept, and `kalinv resume` makes the cancelled ones again without counting them
as failed. To cancel the jobs of a kalinv that is running, press Ctrl-C or send it SIGINT.

Example:
  kalinv cancel kalinv.run")]
pub struct Arguments {
    /// The calibration's folder
    dir: PathBuf,
}

/// Reads no config, so that it works when that is broken or gone.
pub fn execute(arguments: Arguments) -> Result<()> {
    let folder = Folder::at(&arguments.dir)?;
    // The folder of `kalinv check` may have jobs too, though it holds no calibration.
    if !folder.executor_state().is_dir() {
        Folder::existing(&arguments.dir)?;
    }
    let _lock = Lock::take(&folder)?;
    let cancelled = slurm::cancel(&folder.executor_state(), COMMAND_TIMEOUT)?;
    console::print(&format!("Cancelled {}.\n", count(cancelled as u64, "Slurm job")))
}

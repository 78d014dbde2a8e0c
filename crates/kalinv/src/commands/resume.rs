//! `kalinv resume`.

use std::path::PathBuf;
use std::time::Instant;

use super::options::Overrides;
use crate::calibration::{Role, calibrate};
use crate::error::Result;

/// Carry on the calibration in a folder
#[derive(clap::Args)]
#[command(after_help = "\
The config is read again, with the --set and --jobs of the last run.

Examples:
  kalinv resume kalinv.run
  kalinv resume kalinv.run --set stop.max_iterations=60")]
pub struct Arguments {
    /// The calibration's folder
    dir: PathBuf,
    #[command(flatten)]
    overrides: Overrides,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let started = Instant::now();
    calibrate(arguments.overrides.reopen(&arguments.dir, Role::Coordinator)?, started)
}

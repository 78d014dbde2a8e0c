//! `kalinv resume`.

use std::path::PathBuf;
use std::time::Instant;

use kalinv_engine::calibration::{Role, calibrate};
use kalinv_engine::error::Result;

use super::options::Overrides;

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
    let calibration = arguments.overrides.reopen(&arguments.dir, Role::Coordinator)?;
    crate::console::print(&calibrate(calibration, started)?)
}

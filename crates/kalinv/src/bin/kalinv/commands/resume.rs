//! `kalinv resume`.

use std::path::PathBuf;

use kalinv::Calibration;

use super::options::OverrideFlags;
use crate::console::{self, Exit};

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
    overrides: OverrideFlags,
}

pub fn execute(Arguments { dir, overrides }: Arguments) -> Result<(), Exit> {
    console::calibrate(overrides.apply_to(Calibration::resume(dir)))
}

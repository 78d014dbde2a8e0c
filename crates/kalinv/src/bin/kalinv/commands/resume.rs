//! `kalinv resume`.

use std::path::PathBuf;

use kalinv::Calibration;

use super::options::{ModelTest, OverrideFlags};
use crate::console::{self, Exit};

/// Carry on the calibration in a folder
#[derive(clap::Args)]
#[command(after_help = "\
The config is read again, with the --set and --jobs of the last run.

Examples:
  kalinv resume kalinv.run
  kalinv resume kalinv.run --set stop.max_iterations=60
  kalinv resume kalinv.run --test-model")]
pub struct Arguments {
    /// The calibration's folder
    dir: PathBuf,
    #[command(flatten)]
    overrides: OverrideFlags,
    #[command(flatten)]
    test: ModelTest,
}

pub fn execute(Arguments { dir, overrides, test }: Arguments) -> Result<(), Exit> {
    console::calibrate(overrides.apply_to(test.apply_to(Calibration::resume(dir))))
}

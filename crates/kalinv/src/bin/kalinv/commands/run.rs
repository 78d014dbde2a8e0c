//! `kalinv run`.

use kalinv::Calibration;

use super::options::{ModelTest, Start};
use crate::console::{self, Exit};

/// Calibrate, or carry on a calibration that was stopped
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kalinv run kalinv.toml
  kalinv run kalinv.toml --jobs 8 --set stop.max_iterations=50
  kalinv run kalinv.toml --out etki.run --set method.name=etki")]
pub struct Arguments {
    #[command(flatten)]
    start: Start,
    #[command(flatten)]
    test: ModelTest,
}

pub fn execute(Arguments { start, test }: Arguments) -> Result<(), Exit> {
    let calibration = Calibration::from_file(&start.config, start.out());
    console::calibrate(start.overrides.apply_to(test.apply_to(calibration)))
}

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
  kalinv run kalinv.toml --out etki.run --set method.name=etki
  kalinv run kalinv.toml --from kalinv.run --out second.run")]
pub struct Arguments {
    #[command(flatten)]
    start: Start,
    #[command(flatten)]
    test: ModelTest,
}

pub fn execute(Arguments { start, test }: Arguments) -> Result<(), Exit> {
    let calibration = Calibration::from_file(&start.config, start.out());
    let calibration = start.from.into_iter().fold(calibration, Calibration::start_from);
    console::calibrate(start.overrides.apply_to(test.apply_to(calibration)))
}

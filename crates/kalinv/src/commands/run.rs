//! `kalinv run`.

use std::time::Instant;

use super::options::Start;
use crate::calibration::{Role, calibrate};
use crate::error::Result;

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
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let started = Instant::now();
    calibrate(arguments.start.open(Role::Coordinator, |setup| setup.launches().map(drop))?, started)
}

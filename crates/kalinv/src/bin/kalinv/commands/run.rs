//! `kalinv run`.

use std::time::Instant;

use kalinv_engine::calibration::{Role, calibrate};
use kalinv_engine::error::Result;

use super::options::Start;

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
    let calibration =
        arguments.start.open(Role::Coordinator, |setup| setup.launches().map(drop))?;
    crate::console::print(&calibrate(calibration, started)?)
}

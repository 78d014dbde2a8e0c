//! `kalinv run`.

use std::path::PathBuf;
use std::time::Instant;

use super::options::Overrides;
use crate::calibration::{Calibration, calibrate};
use crate::config::Setup;
use crate::error::Result;
use crate::store::Folder;

/// Calibrate, or carry on a calibration that was stopped
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kalinv run kalinv.toml
  kalinv run kalinv.toml --jobs 8 --set stop.max_iterations=50
  kalinv run kalinv.toml --out etki.run --set method.name=etki")]
pub struct Arguments {
    /// The calibration's TOML file
    config: PathBuf,
    /// The calibration's folder [default: <config stem>.run beside the config]
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    overrides: Overrides,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let started = Instant::now();
    let invocation = arguments.overrides.on_config(arguments.config);
    let out = arguments.out.unwrap_or_else(|| invocation.folder_beside("run"));
    let (setup, fresh) = Setup::load(invocation)?;
    setup.launches()?;
    calibrate(Calibration::open(setup, fresh, Folder::claim(&out)?)?, started)
}

//! `kalinv verify`.

use std::path::PathBuf;

use kalinv_engine::calibration::{Calibration, Role, verify};
use kalinv_engine::error::Result;

use super::options::OverrideFlags;
use crate::console;

/// Test the answer against the real model, and correct it
#[derive(clap::Args)]
#[command(after_help = "\
Runs survive any interruption. A later verify with more --runs uses them.

Examples:
  kalinv verify kalinv.run
  kalinv verify kalinv.run --runs 500")]
pub struct Arguments {
    /// The calibration's folder
    dir: PathBuf,
    /// The high-fidelity runs to spend in all [default: until the answer has settled]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    runs: Option<u32>,
    #[command(flatten)]
    overrides: OverrideFlags,
}

pub fn execute(Arguments { dir, runs, overrides }: Arguments) -> Result<()> {
    let conclusion = console::supervise(|control| {
        verify(
            &Calibration::resume(&dir, overrides.into(), Role::Visitor, control)?,
            runs.map(u64::from),
        )
    })?;
    console::print(&conclusion.summary)
}

//! `kalinv report`.

use std::path::PathBuf;

use kalinv_engine::calibration::Snapshot;
use kalinv_engine::error::Result;

use crate::console;

/// Write DIR/report.html, one page that needs no network; works on an unfinished calibration too
#[derive(clap::Args)]
#[command(after_help = "Example:\n  kalinv report kalinv.run")]
pub struct Arguments {
    /// The calibration's folder
    dir: PathBuf,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let path = Snapshot::open(&arguments.dir)?.write_report()?;
    console::print(&format!("{}\n", path.display()))
}

//! `kalinv report`.

use std::path::PathBuf;

use crate::calibration::Snapshot;
use crate::console;
use crate::error::Result;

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

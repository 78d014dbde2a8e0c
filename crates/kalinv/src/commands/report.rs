//! `kalinv report`.

use std::path::PathBuf;

use crate::calibration::Snapshot;
use crate::error::Result;
use crate::{console, report};

/// Write DIR/report.html, one page that needs no network; works on an unfinished calibration too
#[derive(clap::Args)]
#[command(after_help = "Example:\n  kalinv report kalinv.run")]
pub struct Arguments {
    /// The calibration's folder
    dir: PathBuf,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let Snapshot { folder, stored, checkpoint, result, .. } = &Snapshot::open(&arguments.dir)?;
    let path = report::write(&report::Subject {
        folder,
        problem: &stored.problem,
        result,
        fit: checkpoint.inversion.fit(),
    })?;
    console::print(&format!("{}\n", path.display()))
}

//! `kalinv import`.

use std::path::PathBuf;

use kalinv_engine::error::Result;
use kalinv_engine::import::{self, Imported};

use crate::console;

/// Write the config for a case that was set up for another tool
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kalinv import pest model/case.pst calibration")]
pub struct Arguments {
    #[command(subcommand)]
    tool: Tool,
}

#[derive(clap::Subcommand)]
enum Tool {
    /// A case of PEST or PEST++. Its files stay as they are, and the config points at them
    Pest {
        /// The control file
        #[arg(value_name = "FILE.pst")]
        file: PathBuf,
        /// The folder for kalinv.toml and its tables
        dir: PathBuf,
    },
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let Tool::Pest { file, dir } = arguments.tool;
    let Imported { config, contents, notes } = import::pest(&file, &dir)?;
    let (config, notes) = (config.display(), notes.iter().map(|line| format!("\n{line}")));
    console::print(&format!(
        "Wrote {config}: {contents}.\n{}\n\nTry the model once:  kalinv check {config}\nCalibrate it:        kalinv run {config}\n",
        notes.collect::<String>()
    ))
}

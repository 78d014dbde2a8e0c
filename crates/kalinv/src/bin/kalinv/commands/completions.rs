//! `kalinv completions`.

use clap_complete::Shell;
use kalinv_engine::error::Result;

use crate::console;

/// Print a script that completes kalinv's commands in a shell
#[derive(clap::Args)]
#[command(after_help = "Example, in ~/.bashrc:\n  source <(kalinv completions bash)")]
pub struct Arguments {
    /// The shell
    shell: Shell,
}

pub fn execute(arguments: Arguments, mut command: clap::Command) -> Result<()> {
    // Into memory first, since the generator panics on a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(arguments.shell, &mut command, "kalinv", &mut script);
    console::write_output(|output| output.write_all(&script))
}

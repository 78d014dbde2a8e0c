//! The `kalinv` command: config, coordinator and store.

mod calibration;
mod cli;
mod commands;
mod config;
mod console;
mod error;
mod output;
mod report;
mod store;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    kalinv_exec::local::become_watchdog_if_asked();
    let cli = cli::Cli::parse();
    console::start_log(cli.log_format, cli.quiet);
    match cli.command.execute() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error}");
            ExitCode::from(error.exit_status())
        }
    }
}

//! The `kalinv` command: arguments in, words out.

mod commands;
mod console;

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    kalinv_exec::local::become_watchdog_if_asked();
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    return_large_blocks();
    let cli = commands::Cli::parse();
    console::start_log(cli.log_format, cli.quiet);
    match cli.command.execute() {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            tracing::error!("{error}");
            ExitCode::from(error.exit_status())
        }
    }
}

/// Left to itself, glibc keeps freed blocks of up to 32 MB for each thread that has read an answer.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
fn return_large_blocks() {
    const LARGE: libc::c_int = 2 << 20;
    // SAFETY: no other thread exists yet, and these only set thresholds.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, LARGE);
        libc::mallopt(libc::M_TRIM_THRESHOLD, LARGE);
    }
}

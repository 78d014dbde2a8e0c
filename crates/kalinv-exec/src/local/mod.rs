//! Runs on this machine, or across the Slurm allocation that kalinv is in.

mod allocation;
mod command;
mod dispatch;
mod exit;
mod family;
mod files;
mod gpus;
mod group;
mod lane;
mod latest;
mod persistent;
mod placement;
mod process_table;
mod program;
mod queue;
mod run;
mod runner;
mod signals;
mod steps;
mod stop;
mod umbridge;
mod watchdog;

pub use dispatch::{Local, Settings};
pub use files::allow_raising_file_limit;
pub use signals::is_ignored;

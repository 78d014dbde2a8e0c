//! Standard output for results; standard error for the log and the progress bar.

mod log;
mod print;
pub mod progress_bar;

pub use log::{LogFormat, start_log};
pub use print::{print, write_output};

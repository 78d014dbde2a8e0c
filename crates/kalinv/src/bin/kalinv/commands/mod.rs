//! One file a command.

pub mod ask;
pub mod cancel;
pub mod check;
mod cli;
pub mod completions;
pub mod export;
pub mod import;
pub mod init;
mod options;
pub mod predict;
pub mod report;
pub mod resume;
pub mod run;
pub mod schema;
pub mod status;
pub mod tell;
pub mod verify;

pub use cli::Cli;

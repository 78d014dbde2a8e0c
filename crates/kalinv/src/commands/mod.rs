//! One file a command.

pub mod ask;
pub mod cancel;
pub mod check;
mod options;
pub mod resume;
pub mod run;
pub mod tell;

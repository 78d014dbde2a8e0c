//! Runs one batch of model runs: as local processes, or as Slurm jobs.
//!
//! An executor only starts things and sees them end. Its [`Host`] prepares each folder, reads
//! each answer and decides on retries.
//!
//! This crate is a part of `kalinv`, and its interface may change in any release.

mod attempt;
mod error;
mod executor;
mod launcher;
pub mod local;
pub mod log;
mod model;
pub mod slurm;
mod stop;
mod threads;

pub use attempt::{Attempt, Ending, Host, HostError, Next};
pub use error::Error;
pub use executor::Executor;
pub use model::{Launch, Model, Models, UmBridge};
pub use stop::Stop;

//! Runs batches as Slurm job arrays, which outlive the coordinator.
//!
//! Three kinds of file let a later coordinator pick the jobs up. The *ledger* names every array
//! before it is submitted. A *ticket* in each run's folder says which job may run there. A
//! *record* beside it, which that job writes, says how the run ended.

mod batch;
mod executor;
mod job;
mod ledger;
mod listing;
mod outputs;
mod pacing;
mod process;
mod record;
mod scheduler;
mod script;
mod settings;
pub(crate) mod this_job;
mod verdict;

pub use executor::{Slurm, cancel};
pub use settings::{Resources, Settings, option_conflict};

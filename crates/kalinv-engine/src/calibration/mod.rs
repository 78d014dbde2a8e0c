//! The loop from a method's batch to its runs and back, and the state that it keeps on the way.

mod activity;
mod adopt;
mod batch;
mod coordinator;
mod failure_report;
mod host;
mod interrupt;
mod ledger;
mod place;
mod python;
mod runner;
mod snapshot;
mod stage;
mod state;

pub use activity::{Activity, ActivityReport, DISPLAY};
pub use adopt::Role;
pub use batch::BatchRuns;
pub use coordinator::{calibrate, conclude};
pub use failure_report::{explain, stderr_tail};
pub use ledger::Ledger;
pub use place::Place;
pub use python::offer_adapter;
pub use runner::Runner;
pub use snapshot::{Snapshot, written_status};
pub use stage::{stage, staged_request};
pub use state::{Advance, Calibration};

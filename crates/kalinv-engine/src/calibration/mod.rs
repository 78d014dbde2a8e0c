//! The loop from a method's batch to its runs and back, and the state that it keeps on the way.

mod activity;
mod adopt;
mod batch;
mod control;
mod coordinator;
mod failure_report;
mod host;
mod ledger;
mod limits;
mod place;
mod python;
mod reopen;
mod revive;
mod runner;
mod snapshot;
mod stage;
mod state;
mod unrunnable;
mod verification;

pub use activity::{Activity, ActivityReport};
pub use adopt::Role;
pub use batch::BatchRuns;
pub use control::{Control, LAST_MOMENT, Switch};
pub use coordinator::{Conclusion, calibrate, conclude};
pub use failure_report::stderr_tail;
pub use ledger::Ledger;
pub use place::Place;
pub use python::offer_adapter;
pub use reopen::load_for;
pub use runner::Runner;
pub use snapshot::Snapshot;
pub use stage::{stage, staged_request};
pub use state::{Advance, Calibration};
pub use verification::verify;

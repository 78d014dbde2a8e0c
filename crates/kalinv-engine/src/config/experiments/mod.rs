//! The `[experiments.NAME]` tables: conditions that share the parameters, each a run of its own.

mod experiment;
mod inherit;
mod name;
mod resolve;
mod rows;

pub use experiment::{Experiment, Slot};
pub(super) use inherit::inherit;
pub use name::ExperimentName;
pub(super) use resolve::{ExperimentConfig, Plan};
pub(super) use rows::Family;

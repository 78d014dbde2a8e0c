//! Forecasts from the runs in a calibration's archives.

pub(super) mod doubts;
mod members;
mod outdated;
mod outputs;
mod update;

pub(super) use members::{Member, Members};
pub(super) use outputs::Output;
pub use update::update;

//! Forecasts from the runs in a calibration's archives.

mod doubts;
mod members;
mod outputs;
mod update;

pub use update::update;

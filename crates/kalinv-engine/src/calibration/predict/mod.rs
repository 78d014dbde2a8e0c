//! `kalinv predict`: the model at samples of the posterior, as it was calibrated or in a scenario.

mod findings;
mod sampling;
mod scenario;

pub use sampling::{Prediction, Sampling, predict};

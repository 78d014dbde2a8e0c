//! Data and their noise, and the map from a model's outputs to their departures from the data.

mod errors;
mod noise;
mod observation;
mod replicates;
mod series;
mod transform;
mod whitening;

pub use errors::{Censoring, Distribution, Errors, NoiseValue};
pub use noise::Noise;
pub(crate) use noise::check_covariance;
pub use observation::Observation;
pub(crate) use series::{Markov, Series};
pub use transform::DataTransform;

#[cfg(test)]
mod tests;

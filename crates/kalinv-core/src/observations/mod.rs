//! Data and their noise, and the map from a model's outputs to their departures from the data.

mod density;
mod errors;
mod law;
mod likelihood;
mod noise;
mod observation;
mod replicates;
mod series;
mod spread;
mod transform;
mod values;
mod weights;
mod whitening;

pub use errors::{Censoring, Distribution, Errors, NoiseValue};
pub(crate) use law::{Expansion, Law};
pub(crate) use likelihood::Likelihood;
pub use noise::Noise;
pub(crate) use noise::check_covariance;
pub use observation::Observation;
use series::Markov;
pub(crate) use series::Series;
pub(crate) use spread::median;
pub use transform::DataTransform;
pub(crate) use values::{Role, Unknown, Values};
pub(crate) use weights::Weights;

#[cfg(test)]
mod tests;

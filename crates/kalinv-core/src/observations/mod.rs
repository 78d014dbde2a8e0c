//! Data and their noise, and the whitening that makes the noise the identity.

mod noise;
mod observation;
mod replicates;
mod whitening;

pub use noise::Noise;
pub(crate) use noise::check_covariance;
pub use observation::Observation;

#[cfg(test)]
mod tests;

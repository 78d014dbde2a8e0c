//! Priors, and the maps between latent space and the model's units.

mod correlation;
mod exact;
mod field;
mod functions;
mod matching;
mod modes;
mod moments;
mod parameter;
mod prior;
mod pushforward;
pub(crate) mod repeats;
mod summary;
mod transform;

pub use correlation::Kernel;
pub use field::{Correlation, Truncation};
pub use parameter::{Parameter, value_name};
pub use prior::Prior;
pub(crate) use prior::Short;
pub use summary::Summary;
pub(crate) use summary::{Figures, PROBABILITIES, sample_figures};
pub(crate) use transform::normal_quantile;

#[cfg(test)]
mod field_tests;
#[cfg(test)]
pub(crate) mod tests;

//! Noise that is unknown or not Gaussian. See docs/noise.md.
//!
//! A [`Likelihood`] gives the exact density of an observation's departures (`law`), and can
//! integrate its noise values out (`lattice`). Samplers and verification use just that.
//!
//! The Kalman methods need Gaussian noise. At each iteration the `learner` fits a `linear` model to
//! the runs in hand, solves the exact problem for it by arithmetic (`posterior`), and hands the
//! method the Gaussian `weights` that have the same answer. What no Gaussian noise can say, such as
//! the noise's own uncertainty, becomes a `correction` of the method's estimate.

mod block;
mod correction;
mod density;
mod exact;
mod fitted;
mod lattice;
mod law;
mod learner;
mod linear;
mod marginal;
mod model;
mod outliers;
mod posterior;
mod quadratic;
mod search;
mod spread;
mod values;
mod weights;

pub(crate) use exact::Conditional;
pub(crate) use fitted::FittedNoise;
pub use fitted::{Comparison, EstimatedNoise};
pub(crate) use learner::{Learner, Reweighing};
pub(crate) use linear::{Base, LinearModel};
pub(crate) use model::Likelihood;
pub(crate) use values::Role;

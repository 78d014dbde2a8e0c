//! A Gaussian process of a model's outputs, and the likelihood that follows from it.
//!
//! It works in *standard* coordinates, in which the region of interest is about N(0, I). The
//! outputs are emulated and not the log posterior, since they are far smoother.

mod basis;
mod design;
mod failures;
mod fit;
mod kernel;
mod pricing;
mod process;
mod training;
mod tuning;

pub(crate) use design::first_design;
pub(crate) use fit::{Emulator, Predictor};
pub(crate) use pricing::noise_sd;
pub(crate) use training::{Example, MOST_TRAINED, plausible_deficit};

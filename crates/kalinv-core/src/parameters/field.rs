//! Correlated vector parameters, which a method sees through a few modes (BKI 3.1).

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::{Kernel, Prior};
use crate::Error;

/// How the values of a vector parameter vary together.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Correlation {
    /// A covariance matrix, size × size.
    Covariance(DMatrix<f64>),
    /// Modes, size × rank, each scaled by its sd.
    Modes(DMatrix<f64>),
    /// A kernel over coordinates, which have one row a value.
    Kernel {
        /// The correlation function.
        kernel: Kernel,
        /// Its length scale.
        length: f64,
        /// size × dimensions.
        coordinates: DMatrix<f64>,
    },
}

/// How many modes of a correlated prior are kept.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Truncation {
    /// This many.
    Rank(usize),
    /// The fewest that hold this share of the variance.
    Variance(f64),
}

/// The latent values of a field are the priors' latent means plus `modes` times its coefficients.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Field {
    /// size × rank.
    pub modes: DMatrix<f64>,
    pub kept_variance: f64,
}

impl Field {
    pub fn new(_: &[Prior], _: Correlation, _: Option<Truncation>) -> Result<Self, Error> {
        Err(Error::invalid("modes", "correlated priors are not available yet"))
    }

    /// The coefficients whose field is nearest to `offsets` from the mean.
    pub fn project(&self, offsets: &DVector<f64>) -> DVector<f64> {
        self.modes.tr_mul(offsets)
    }
}

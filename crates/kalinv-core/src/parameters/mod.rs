#![allow(unused_variables)]
use nalgebra::DMatrix;

use crate::Error;

/// The prior of one value. Its `Display` is short, for a table: "normal 0.03 ± 0.02 in (0, 1)".
#[derive(Clone, Debug, PartialEq)]
pub struct Prior {}

impl std::fmt::Display for Prior {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        todo!()
    }
}

impl Prior {
    /// An unbounded normal prior.
    pub fn normal(mean: f64, sd: f64) -> Result<Self, Error> {
        todo!()
    }
    /// A prior with this mean and sd in the model's units, between bounds that may be infinite.
    pub fn bounded(mean: f64, sd: f64, lower: f64, upper: f64) -> Result<Self, Error> {
        todo!()
    }
    /// A lognormal prior with this mean and sd in the model's units.
    pub fn lognormal(mean: f64, sd: f64) -> Result<Self, Error> {
        todo!()
    }
    /// A uniform prior.
    pub fn uniform(lower: f64, upper: f64) -> Result<Self, Error> {
        todo!()
    }
    /// A prior that is uniform in the logarithm.
    pub fn loguniform(lower: f64, upper: f64) -> Result<Self, Error> {
        todo!()
    }
    /// No prior information. The bounds may be infinite. `start_sd` defaults to a tenth of the start's size.
    pub fn flat(start: f64, start_sd: Option<f64>, lower: f64, upper: f64) -> Result<Self, Error> {
        todo!()
    }
    /// A Gaussian given in latent space, as the papers do: exp for one bound, logistic for two.
    pub fn latent_normal(mean: f64, sd: f64, lower: f64, upper: f64) -> Result<Self, Error> {
        todo!()
    }
    /// Starts the search elsewhere than at the prior, in the model's units.
    pub fn starting_at(self, start: Option<f64>, start_sd: Option<f64>) -> Result<Self, Error> {
        todo!()
    }
    /// Lower and upper bound, infinite where there is none.
    pub fn bounds(&self) -> (f64, f64) {
        todo!()
    }
    /// The prior's quantile in the model's units; `None` for a flat prior.
    pub fn quantile(&self, probability: f64) -> Option<f64> {
        todo!()
    }
}

/// A stationary correlation function of distance over length.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kernel {
    /// exp(-r).
    Exponential,
    /// Matérn, of this smoothness.
    Matern(f64),
    /// exp(-r²/2).
    SquaredExponential,
}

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

/// A named scalar or vector to calibrate.
#[derive(Clone, Debug)]
pub struct Parameter {}

impl Parameter {
    /// A single value.
    pub fn scalar(name: impl Into<String>, prior: Prior) -> Self {
        todo!()
    }
    /// Independent values, one prior each.
    pub fn vector(name: impl Into<String>, priors: Vec<Prior>) -> Self {
        todo!()
    }
    /// Correlated values. `priors` gives each value's transform, mean and sd; the correlation
    /// acts in latent space. The method sees the modes' standard normal coefficients.
    pub fn field(
        name: impl Into<String>,
        priors: Vec<Prior>,
        correlation: Correlation,
        truncation: Option<Truncation>,
    ) -> Result<Self, Error> {
        todo!()
    }
    /// Its name.
    pub fn name(&self) -> &str {
        todo!()
    }
    /// Whether the model gets a number, not a list.
    pub fn is_scalar(&self) -> bool {
        todo!()
    }
    /// The prior of each of its values.
    pub fn priors(&self) -> &[Prior] {
        todo!()
    }
    /// The number of latent dimensions: its values, or its modes.
    pub fn dimension(&self) -> usize {
        todo!()
    }
    /// For a field, the share of the prior variance that the kept modes hold.
    pub fn kept_variance(&self) -> Option<f64> {
        todo!()
    }
}

/// One parameter in the model's units: one entry a value.
#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The latent mean, mapped to the model's units.
    pub estimate: Vec<f64>,
    /// The mean.
    pub mean: Vec<f64>,
    /// The standard deviation.
    pub sd: Vec<f64>,
    /// The quantiles 0.025, 0.5 and 0.975.
    pub quantiles: [Vec<f64>; 3],
}

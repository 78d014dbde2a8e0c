#![allow(unused_variables)]
use nalgebra::DMatrix;

use crate::Error;

/// The error of an observation. An sd is one number for all values, or one for each.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Noise {
    /// Independent errors of this sd.
    Sd(Vec<f64>),
    /// Independent errors, as a share of each value's size.
    RelativeSd(Vec<f64>),
    /// A full covariance.
    Covariance(DMatrix<f64>),
    /// The covariance of replicates, one a row, kept as low rank plus diagonal.
    Samples {
        /// replicates × values.
        replicates: DMatrix<f64>,
        /// The weight of the diagonal, in (0, 1]. Estimated from the replicates if `None`.
        shrinkage: Option<f64>,
    },
}

/// The data for one named output of the model.
#[derive(Clone, Debug)]
pub struct Observation {}

impl Observation {
    /// A value that is NaN is missing: it keeps its place, and is left out of the fit.
    pub fn new(name: impl Into<String>, values: Vec<f64>, noise: Noise) -> Result<Self, Error> {
        todo!()
    }
    /// Its name.
    pub fn name(&self) -> &str {
        todo!()
    }
    /// Its values, missing ones included.
    pub fn values(&self) -> &[f64] {
        todo!()
    }
    /// The number of values that are not missing.
    pub fn observed(&self) -> usize {
        todo!()
    }
    /// The noise sd of each value that is not missing.
    pub fn noise_sd(&self) -> Vec<f64> {
        todo!()
    }
    /// The shrinkage in use, when the noise came from samples.
    pub fn shrinkage(&self) -> Option<f64> {
        todo!()
    }
}

//! Parameters and observations together, and the maps between a method's space and the model's.
#![allow(unused_variables)]

use nalgebra::{DMatrix, DVector};

use crate::{Error, Estimate, Fit, Observation, Parameter, Summary};

/// The prior in latent space, where its dimensions are independent.
#[derive(Clone, Debug)]
pub(crate) struct LatentPrior {
    /// For a flat dimension, its start.
    pub mean: DVector<f64>,
    /// For a flat dimension, its start_sd.
    pub sd: DVector<f64>,
    /// A flat dimension adds no prior row.
    pub flat: Vec<bool>,
    pub start: DVector<f64>,
    pub start_sd: DVector<f64>,
}

/// What is to be learned, and from which data.
#[derive(Clone, Debug)]
pub struct Problem {}

impl Problem {
    /// Refuses a problem with no parameter, no observed value, or a name used twice.
    pub fn new(parameters: Vec<Parameter>, observations: Vec<Observation>) -> Result<Self, Error> {
        todo!()
    }
    /// The parameters, in order.
    pub fn parameters(&self) -> &[Parameter] {
        todo!()
    }
    /// The observations, in order.
    pub fn observations(&self) -> &[Observation] {
        todo!()
    }
    /// The number of latent dimensions.
    pub fn dimension(&self) -> usize {
        todo!()
    }
    /// The number of outputs of a run: all observations' values, missing ones included.
    pub fn outputs(&self) -> usize {
        todo!()
    }
    /// The number of observed values.
    pub fn observed(&self) -> usize {
        todo!()
    }
    /// The name of each latent dimension: `ka`, `modes[0]`, `field.mode[0]`.
    pub fn latent_names(&self) -> Vec<String> {
        todo!()
    }
    /// The latent point where the search starts.
    pub fn start(&self) -> &[f64] {
        todo!()
    }
    /// A latent point in the model's units: every parameter's values in turn. Always finite and within bounds.
    pub fn physical(&self, latent: &[f64]) -> Vec<f64> {
        todo!()
    }
    /// The inverse of [`physical`](Self::physical); a field is projected onto its modes.
    pub fn latent(&self, physical: &[f64]) -> Result<Vec<f64>, Error> {
        todo!()
    }
    /// Each parameter in the model's units, from the estimate's samples if it has any.
    pub fn summarize(&self, estimate: &Estimate) -> Vec<Summary> {
        todo!()
    }
    /// The model's outputs in a fit: one for each observed value.
    pub fn fitted(&self, fit: &Fit) -> Vec<f64> {
        todo!()
    }

    pub(crate) fn prior(&self) -> &LatentPrior {
        todo!()
    }
    pub(crate) fn physical_len(&self) -> usize {
        todo!()
    }
    /// Writes the whitened outputs less data, one for each observed value.
    pub(crate) fn whiten_into(&self, outputs: &[f64], residual: &mut [f64]) {
        todo!()
    }
    /// The Jacobian of the whitened residual by the latent point; `None` if it is not finite.
    pub(crate) fn latent_jacobian(
        &self,
        latent: &[f64],
        physical: DMatrix<f64>,
    ) -> Option<DMatrix<f64>> {
        todo!()
    }
    /// sqrt(weight Σ_j (column j - centre)²) for each observed output, in the model's units, over
    /// the whitened columns that have not failed. One pass, with no copy of the matrix.
    pub(crate) fn output_sd(
        &self,
        residuals: &DMatrix<f64>,
        failed: &[bool],
        centre: &[f64],
        weight: f64,
    ) -> DVector<f64> {
        todo!()
    }
    /// Like `summarize`, from latent samples (one a column) with weights that sum to one.
    pub(crate) fn summarize_weighted(
        &self,
        samples: &DMatrix<f64>,
        weights: &[f64],
    ) -> Vec<Summary> {
        todo!()
    }
}

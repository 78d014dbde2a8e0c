//! What a verification found.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use crate::{EstimatedNoise, Mode, Summary};

/// Whether an estimate held up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// The true posterior has its mean and spread.
    Confirmed,
    /// It does not, and the samples are good enough to take its place.
    Corrected,
    /// The runs cannot say.
    Inconclusive,
}

/// Why a verification is inconclusive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Obstacle {
    /// More runs are likely to settle it.
    TooFewRuns,
    /// The model's own noise or rounding is too large for the runs to average away.
    NoisyModel,
    /// The posterior is too far from the estimate, or too intricate, to be sampled.
    HardToSample,
    /// The fit is poor, and no search has shown it to be the best.
    PoorFit,
    /// There are signs of a mode that has not been weighed.
    AnotherMode,
}

/// A run that is more probable than any near the estimate, and lies far from it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct BetterFit {
    /// Its latent point.
    pub point: DVector<f64>,
    /// From the estimate, in the estimate's sds.
    pub distance: f64,
    /// By how much the logarithm of its posterior density is larger.
    pub gain: f64,
    /// As [`Fit::misfit`](crate::Fit::misfit), where all noise is known and Gaussian.
    pub misfit: Option<f64>,
}

/// The outcome of a [`Verifier`](crate::Verifier).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verification {
    /// Whether the estimate held up.
    pub verdict: Verdict,
    /// Why not, if it is inconclusive.
    #[serde(default)]
    pub obstacle: Option<Obstacle>,
    /// About how many runs in all would settle it, where that can be told.
    #[serde(default)]
    pub needed_runs: Option<u64>,
    /// The number of independent samples that the runs are worth.
    pub effective_samples: f64,
    /// The effective samples that a confirmation takes.
    pub needed_samples: f64,
    /// Of the importance weights. Above 0.7, or `None`, a few samples carry them.
    pub pareto_k: Option<f64>,
    /// The largest error of the estimate's mean along any axis, in its own sds.
    pub mean_shift: f64,
    /// The true sd over the estimate's, along the axis where they differ most.
    pub sd_ratio: f64,
    /// The largest standard error of the verification's own figures: in sds for a mean, and as a share
    /// for an sd.
    #[serde(default)]
    pub error: Option<f64>,
    /// With an emulator: the typical error of the log likelihoods that it predicted for the latest
    /// runs, before it had seen them.
    #[serde(default)]
    pub emulator_error: Option<f64>,
    /// The parameters in the model's units, from the weighted samples.
    pub parameters: Vec<Summary>,
    /// The values whose mean and sd rest on a few samples in a long tail. Their quantiles hold.
    #[serde(default)]
    pub long_tailed: Vec<String>,
    /// The noise values that are learned, from the same samples.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub noise: Vec<EstimatedNoise>,
    /// The posterior's modes, the most probable first, if it has several.
    #[serde(default)]
    pub modes: Vec<Mode>,
    /// Whether it searched for other modes from several starts.
    #[serde(default)]
    pub has_searched: bool,
    /// The best run, if the estimate is far from it.
    #[serde(default)]
    pub better_fit: Option<BetterFit>,
    /// The latent samples, one a column.
    pub samples: DMatrix<f64>,
    /// Their weights, which sum to one. A failed run has none.
    pub weights: Vec<f64>,
}

impl Verification {
    /// The mean and the sd of each latent dimension, from the weighted samples.
    pub fn latent_moments(&self) -> (DVector<f64>, DVector<f64>) {
        let mean = kalinv_linalg::apply(&self.samples, &self.weights);
        let (rows, columns) = self.samples.shape();
        let squares = DMatrix::from_fn(rows, columns, |axis, sample| {
            (self.samples[(axis, sample)] - mean[axis]).powi(2)
        });
        let sd = kalinv_linalg::apply(&squares, &self.weights).map(f64::sqrt);
        (mean, sd)
    }
}

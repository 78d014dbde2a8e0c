//! What the weighted samples say of the estimate.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::explore::Leads;
use super::weights::{effective_samples, moments, normalized, pareto_k};
use crate::likelihood::Conditional;
use crate::{EstimatedNoise, Problem, Summary};

/// The most that a confirmed mean is off, in sds, and that a confirmed sd is off, as a factor.
const MEAN_TOLERANCE: f64 = 0.2;
const SD_TOLERANCE: f64 = 1.15;
const LARGEST_PARETO_K: f64 = 0.7;

/// Whether an estimate held up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Verdict {
    /// The true posterior has its mean and spread.
    Confirmed,
    /// It does not, and the samples are good enough to take its place.
    Corrected,
    /// The samples are too few or too uneven to say.
    Inconclusive,
}

/// The outcome of a [`Verifier`](crate::Verifier).
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Verification {
    /// Whether the estimate held up.
    pub verdict: Verdict,
    /// The number of independent samples that the runs are worth.
    pub effective_samples: f64,
    /// The effective samples that a confirmation takes in this many dimensions.
    pub needed_samples: f64,
    /// Above 0.7, or `None`, a few samples decide the answer.
    pub pareto_k: Option<f64>,
    /// The largest error of the estimate's mean along any axis, in its own sds.
    pub mean_shift: f64,
    /// The true sd over the estimate's, along the axis where they differ most.
    pub sd_ratio: f64,
    /// The parameters in the model's units, from the weighted samples.
    pub parameters: Vec<Summary>,
    /// The noise values that are learned, from the same samples.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub noise: Vec<EstimatedNoise>,
    /// The latent samples, one a column.
    pub samples: DMatrix<f64>,
    /// Their weights, which sum to one. A failed run has none.
    pub weights: Vec<f64>,
}

/// The same samples in two coordinates, one a column, with the log densities at each.
pub(super) struct Samples<'a> {
    pub standard: &'a DMatrix<f64>,
    pub latent: DMatrix<f64>,
    pub log_target: &'a [f64],
    pub log_proposal: &'a [f64],
    pub conditionals: &'a [Conditional],
}

pub(super) fn judge(problem: &Problem, samples: Samples) -> Verification {
    let weigh = |log_density: &dyn Fn(usize) -> f64| {
        let logs: Vec<f64> = samples
            .log_proposal
            .iter()
            .enumerate()
            .map(|(sample, proposal)| log_density(sample) - proposal)
            .collect();
        normalized(&logs, 1.0)
    };
    let weights = weigh(&|sample| samples.log_target[sample]);
    // The estimate's moments are taken from the same samples, so that most of the sampling error
    // cancels in the comparison: all of it, if the estimate is exact.
    let estimate_weights = weigh(&|sample| -samples.standard.column(sample).norm_squared() / 2.0);

    let (mut mean_shift, mut sd_ratio) = (0.0_f64, 1.0_f64);
    for points in [samples.standard, &samples.latent] {
        let ((mean, variance), (estimate_mean, estimate_variance)) =
            (moments(points, &weights), moments(points, &estimate_weights));
        for axis in 0..points.nrows() {
            mean_shift = mean_shift
                .max((mean[axis] - estimate_mean[axis]).abs() / estimate_variance[axis].sqrt());
            let ratio = (variance[axis] / estimate_variance[axis]).sqrt();
            if ratio.ln().abs() > sd_ratio.ln().abs() {
                sd_ratio = ratio;
            }
        }
    }

    let (effective, k) = (effective_samples(&weights), pareto_k(&weights));
    let needed = (10.0 * problem.dimension() as f64).max(80.0);
    let agrees = mean_shift <= MEAN_TOLERANCE && sd_ratio.ln().abs() <= SD_TOLERANCE.ln();
    let is_settled = !Leads::find(samples.standard, samples.log_target).is_still_climbing();
    // Showing that an estimate is wrong takes fewer samples than showing that it is right.
    let verdict = match k {
        Some(k) if k <= LARGEST_PARETO_K && agrees && is_settled && effective >= needed => {
            Verdict::Confirmed
        }
        Some(k) if k <= LARGEST_PARETO_K && !agrees && effective >= needed / 2.0 => {
            Verdict::Corrected
        }
        _ => Verdict::Inconclusive,
    };
    Verification {
        verdict,
        effective_samples: effective,
        needed_samples: needed,
        pareto_k: k,
        mean_shift,
        sd_ratio,
        parameters: problem.summarize_weighted(&samples.latent, &weights),
        noise: EstimatedNoise::all(
            problem,
            &Conditional::average(weights.iter().copied().zip(samples.conditionals)),
        ),
        samples: samples.latent,
        weights,
    }
}

//! The point that a search starts from, and what its slopes predict.

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::levenberg_marquardt::Path;
use super::tuning::{ACCEPTANCE, OUTLIERS, TRUST_REGION};
use crate::filters::Gaussian;
use crate::kernel::Evidence;
use crate::problem::LatentPrior;

/// The unit of each dimension at `mean`: the prior's sd, or for a flat one its start_sd.
pub(super) fn scales(prior: &LatentPrior, mean: &DVector<f64>) -> DVector<f64> {
    DVector::from_fn(mean.len(), |index, _| {
        let least = TRUST_REGION.relative_scale * mean[index].abs();
        if prior.flat[index] { prior.sd[index].max(least) } else { prior.sd[index] }
    })
}

/// What is known at the point that the search starts from. Steps are in units of `scales`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Origin {
    /// The point, and as its unit ball the steps that stay among the sigma points.
    pub interior: Gaussian,
    pub scales: DVector<f64>,
    pub path: Path,
    /// The linear model of the misfit.
    pub model: Evidence,
    pub misfit: f64,
    /// A misfit below this is accepted, however poorly it was predicted.
    pub ceiling: Option<f64>,
    /// What a correction needs. Without it there is none.
    pub outputs: Option<Outputs>,
}

/// The linear model of the whitened outputs, and the weight that the path gave them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Outputs {
    pub residual: DVector<f64>,
    /// m × n. Times `per_scale` they are by the step; few searches need that costly product.
    pub slopes: DMatrix<f64>,
    /// n × n.
    pub per_scale: DMatrix<f64>,
    pub time_step: f64,
}

impl Origin {
    /// The point that a step leads to.
    pub fn after(&self, step: &DVector<f64>) -> DVector<f64> {
        &self.interior.mean + step.component_mul(&self.scales)
    }

    /// Whether a step stays among the sigma points.
    pub fn contains(&self, step: &DVector<f64>) -> bool {
        self.interior.coordinates(&self.after(step)).norm() <= 1.0
    }

    /// Whether a step with this misfit is taken without a fall, after so many refusals. Among the
    /// sigma points a rise may be noise or skew, unless it is so large that they straddle a valley.
    pub fn excuses(&self, step: &DVector<f64>, misfit: f64, refusals: u32) -> bool {
        // Noise does not shrink with the step, and must not have every step refused.
        let rise = ACCEPTANCE.interior_rise * TRUST_REGION.shrink.powi(refusals as i32)
            + ACCEPTANCE.per_predicted_rise * (-self.predicted_fall(step)).max(0.0);
        self.contains(step)
            && (self.ceiling.is_some() || misfit.powi(2) - self.misfit.powi(2) < rise)
    }

    /// Whether a run at this step has a misfit of the model's, and not a marker's.
    pub fn is_credible(&self, step: &DVector<f64>, misfit: f64) -> bool {
        let rise = if self.contains(step) { OUTLIERS.one_sided } else { OUTLIERS.marker };
        misfit <= rise * (1.0 + self.misfit)
    }

    /// A step that holds one dimension still, and that dimension: those that were to move most
    /// take their `turn` first. It can follow the edge of where the model works.
    pub fn along_edge(&self, turn: usize, radius: f64) -> Option<(usize, DVector<f64>)> {
        let end = &self.path.end;
        let mut dimensions: Vec<usize> = (0..end.len()).collect();
        dimensions.sort_by(|a, b| end[*b].abs().total_cmp(&end[*a].abs()));
        dimensions.truncate(TRUST_REGION.refusals as usize);
        let dimension = *dimensions.get(turn).filter(|_| dimensions.len() > 1)?;
        let step = self.path.holding(dimension);
        let length = step.norm();
        length.is_normal().then(|| (dimension, step * (radius.max(1.0) / length).min(1.0)))
    }

    /// The gain ratio: the share of the fall predicted for `step` that a run with this misfit achieves.
    pub fn gain(&self, step: &DVector<f64>, misfit: f64) -> f64 {
        let actual = self.misfit.powi(2) - misfit.powi(2);
        actual / self.predicted_fall(step).max(f64::MIN_POSITIVE)
    }

    /// Of the squared misfit.
    fn predicted_fall(&self, step: &DVector<f64>) -> f64 {
        let change = linalg::apply(&self.model.sensitivity, step.as_slice());
        -change.dot(&(&self.model.residual * 2.0 + &change))
    }
}

impl Outputs {
    /// What the slopes say that a step adds to the residual.
    pub fn change(&self, step: &DVector<f64>) -> DVector<f64> {
        linalg::apply(&self.slopes, linalg::apply(&self.per_scale, step.as_slice()).as_slice())
    }

    /// The gradient, by the step, that the unpredicted part of a trial's residual adds.
    pub fn surprise(&self, step: &DVector<f64>, residual: &DVector<f64>) -> DVector<f64> {
        let unpredicted = residual - &self.residual - self.change(step);
        let by_axis = linalg::apply(transposed(&self.slopes), unpredicted.as_slice());
        linalg::apply(transposed(&self.per_scale), by_axis.as_slice()) * self.time_step
    }
}

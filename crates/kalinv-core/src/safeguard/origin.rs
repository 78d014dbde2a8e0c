//! The point that a search starts from, and what its slopes predict.

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::path::Path;
use crate::filters::Gaussian;
use crate::kernel::Evidence;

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
    /// How much noise may add to a misfit.
    pub slack: f64,
    /// A misfit below this is accepted, however poorly it was predicted.
    pub ceiling: f64,
    /// Whether the ceiling holds for damped steps too.
    pub rough: bool,
    /// What a correction needs. Without it there is none.
    // A reader that knows only the name `outputs` would misread slopes that need `per_scale`.
    #[serde(default, rename = "outputs_by_axis", alias = "outputs")]
    pub outputs: Option<Outputs>,
}

/// The linear model of the whitened outputs, and the weight that the path gave them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Outputs {
    pub residual: DVector<f64>,
    /// m × n. Times `per_scale` they are by the step; few searches need that costly product.
    pub slopes: DMatrix<f64>,
    /// n × n. A checkpoint without it has the product in `slopes`.
    #[serde(default)]
    pub per_scale: Option<DMatrix<f64>>,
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

    /// The share of the fall predicted for `step` that a run with this misfit achieves.
    pub fn gain(&self, step: &DVector<f64>, misfit: f64) -> f64 {
        let change = linalg::apply(&self.model.sensitivity, step.as_slice());
        let predicted = -change.dot(&(&self.model.residual * 2.0 + &change));
        let actual = self.misfit.powi(2) - (misfit - self.slack).max(0.0).powi(2);
        actual / predicted.max(f64::MIN_POSITIVE)
    }
}

impl Outputs {
    /// The gradient, by the step, that the unpredicted part of a trial's residual adds.
    pub fn surprise(&self, step: &DVector<f64>, residual: &DVector<f64>) -> DVector<f64> {
        let n = step.len();
        let per_scale = self.per_scale.clone().unwrap_or_else(|| DMatrix::identity(n, n));
        let along_axes = linalg::apply(&per_scale, step.as_slice());
        let unpredicted =
            residual - &self.residual - linalg::apply(&self.slopes, along_axes.as_slice());
        let by_axis = linalg::apply(transposed(&self.slopes), unpredicted.as_slice());
        linalg::apply(transposed(&per_scale), by_axis.as_slice()) * self.time_step
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slopes_by_the_step_give_the_same_surprise() {
        #[derive(Serialize)]
        struct ByStep {
            residual: DVector<f64>,
            slopes: DMatrix<f64>,
            time_step: f64,
        }
        let (slopes, per_scale) = (
            DMatrix::from_row_slice(3, 2, &[1.0, 2.0, 0.0, 1.0, 3.0, 0.0]),
            DMatrix::from_row_slice(2, 2, &[2.0, 0.0, 1.0, 4.0]),
        );
        let (residual, time_step) = (DVector::from_vec(vec![1.0, 1.0, 1.0]), 0.5);
        let stored = ByStep { residual: residual.clone(), slopes: &slopes * &per_scale, time_step };
        let stored = rmp_serde::from_slice(&rmp_serde::to_vec_named(&stored).unwrap()).unwrap();
        for outputs in [stored, Outputs { residual, slopes, per_scale: Some(per_scale), time_step }]
        {
            // The slopes by the step are [4 8; 1 4; 6 0], which leave (1, 0, -1) unpredicted.
            let surprise = outputs.surprise(
                &DVector::from_vec(vec![1.0, -1.0]),
                &DVector::from_vec(vec![-2.0, -2.0, 6.0]),
            );
            assert_eq!(surprise, DVector::from_vec(vec![-1.0, 4.0]));
        }
    }
}

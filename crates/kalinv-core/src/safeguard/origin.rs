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
    use serde_json::json;

    use super::*;

    #[test]
    fn a_checkpoint_with_slopes_by_the_step_gives_the_same_surprise() {
        let vector = DVector::from_row_slice;
        let slopes = DMatrix::from_row_slice(3, 2, &[1.0, 2.0, 0.0, 1.0, 3.0, 0.0]);
        let per_scale = DMatrix::from_row_slice(2, 2, &[2.0, 0.0, 1.0, 4.0]);
        let (residual, ones) = (vector(&[1.0; 3]), vector(&[1.0; 2]));
        let stored = json!({
            "interior": Gaussian::independent(&ones, &ones),
            "scales": ones,
            "path": Path { root: per_scale.clone(), end: ones.clone() },
            "model": Evidence { sensitivity: slopes.clone(), residual: residual.clone() },
            "misfit": 1.0,
            "slack": 0.0,
            "ceiling": 0.0,
            "rough": false,
            "outputs": { "residual": residual, "slopes": &slopes * &per_scale, "time_step": 0.5 },
        });
        let stored: Origin = rmp_serde::from_slice(&rmp_serde::to_vec(&stored).unwrap()).unwrap();
        let by_axis = Outputs { residual, slopes, per_scale: Some(per_scale), time_step: 0.5 };
        for outputs in [stored.outputs.unwrap(), by_axis] {
            // The slopes by the step are [4 8; 1 4; 6 0], which leave (1, 0, -1) unpredicted.
            let surprise = outputs.surprise(&vector(&[1.0, -1.0]), &vector(&[-2.0, -2.0, 6.0]));
            assert_eq!(surprise, vector(&[-1.0, 4.0]));
        }
    }
}

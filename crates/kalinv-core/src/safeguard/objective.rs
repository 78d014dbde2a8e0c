//! The misfit that steps are judged by, and the units that they are measured in.

use nalgebra::{DMatrix, DVector};

use crate::kernel::Evidence;
use crate::problem::LatentPrior;

/// A flat parameter's scale is at least this share of its size, as its default start_sd is.
const RELATIVE_SCALE: f64 = 0.1;

/// The unit of each dimension at `mean`: the prior's sd, or for a flat one its start_sd.
pub(super) fn scales(prior: &LatentPrior, mean: &DVector<f64>) -> DVector<f64> {
    DVector::from_fn(mean.len(), |index, _| {
        let least = if prior.flat[index] { RELATIVE_SCALE * mean[index].abs() } else { 0.0 };
        prior.sd[index].max(least)
    })
}

/// The inverse of each prior sd, and zero for a flat dimension.
pub(super) fn prior_weights(prior: &LatentPrior) -> DVector<f64> {
    DVector::from_fn(prior.sd.len(), |index, _| f64::from(!prior.flat[index]) / prior.sd[index])
}

fn prior_residual(prior: &LatentPrior, point: &DVector<f64>) -> DVector<f64> {
    (point - &prior.mean).component_mul(&prior_weights(prior))
}

/// The prior's misfit after a step from `mean`, which is in units of [`scales`].
pub(super) fn prior_rows(prior: &LatentPrior, mean: &DVector<f64>) -> Evidence {
    let slopes = scales(prior, mean).component_mul(&prior_weights(prior));
    Evidence { sensitivity: DMatrix::from_diagonal(&slopes), residual: prior_residual(prior, mean) }
}

/// The norm of the residual of data and prior together, BKI (16)-(18).
pub(super) fn misfit(prior: &LatentPrior, point: &DVector<f64>, residual: &DVector<f64>) -> f64 {
    residual.norm().hypot(prior_residual(prior, point).norm())
}

//! What the slopes cannot account for, once the parameters have moved as far as their priors allow.

use kalinv_linalg as linalg;
use nalgebra::DVector;

use crate::filters::Gaussian;
use crate::kernel::Evidence;
use crate::problem::LatentPrior;

/// Curvature that other parameters can make up for bends a valley, and the posterior follows it.
/// The rest is a wall: it confines the posterior, and a Gauss-Newton step knows nothing of it.
pub(super) struct Leftover {
    /// For each second difference: the norm of its part that no move makes up for.
    pub walls: DVector<f64>,
    /// And its product with the residual that the Gauss-Newton step leaves.
    pub pulls: DVector<f64>,
}

impl Leftover {
    /// `differences` are along the axes of `around`, the first ones first.
    pub fn new(prior: &LatentPrior, around: &Gaussian, differences: &Evidence) -> Self {
        let (n, weights) = (around.mean.len(), prior.weights());
        let Evidence { sensitivity, residual } = differences.clone().and(&Evidence {
            sensitivity: around.factor.map_with_location(|row, _, entry| entry * weights[row]),
            residual: prior.residual(&around.mean),
        });
        let last = sensitivity.ncols();
        let mut rows = sensitivity.insert_column(last, 0.0);
        rows.set_column(last, &residual);
        // Its first n rows are along the slopes, and the others across them.
        let root = linalg::qr_r(&rows);
        let across = |column: usize| root.view_range(n.., column);
        Self {
            walls: DVector::from_fn(last - n, |second, _| across(n + second).norm()),
            pulls: DVector::from_fn(last - n, |second, _| across(n + second).dot(&across(last))),
        }
    }
}

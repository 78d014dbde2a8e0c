//! The slope of every output, from the residuals at the sigma points.

use kalinv_linalg as linalg;
use nalgebra::{DMatrix, DVector};

use super::linearization::Linearization;
use crate::Problem;

/// From the residuals, m × count: [`crate::Fit::output_sd`] for the lower triangular factor
/// `posterior`, and with `keep_slopes` the slopes along their axes, m × n.
///
/// Both come from one pass and take the residuals' place, which may be most of the memory.
pub(super) fn spread_and_slopes(
    problem: &Problem,
    linearization: &Linearization,
    mut residuals: DMatrix<f64>,
    posterior: &DMatrix<f64>,
    keep_slopes: bool,
) -> (DVector<f64>, Option<DMatrix<f64>>) {
    let (m, n) = (residuals.nrows(), posterior.ncols());
    let written = if keep_slopes { 2 * n } else { n };
    if residuals.ncols() < written {
        residuals = residuals.resize_horizontally(written, 0.0);
    }
    let differences = |points: &[&[f64]], block: &mut [f64]| {
        linearization.stencil.differences(n, &|index| points[index], block);
    };
    let directions = linearization.around.in_axes(posterior.clone());
    linalg::overwrite_with_product(&mut residuals, n + 1, &differences, &directions, keep_slopes);

    let skipped: Vec<bool> = (0..written).map(|column| column < written - n).collect();
    let spread = problem.output_sd(&residuals, &skipped, &vec![0.0; m], 1.0);
    let surplus = residuals.ncols() - n;
    (spread, keep_slopes.then(|| residuals.remove_columns(n, surplus)))
}

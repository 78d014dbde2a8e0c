//! The slope of every output, from the residuals at a cloud's points.

use kalinv_linalg as linalg;
use nalgebra::{DMatrix, DVector};

use super::cloud::Cloud;
use crate::Problem;

/// From the residuals, m × count: [`crate::Fit::output_sd`] for the lower triangular factor
/// `posterior`, and if `scales` are given, the slopes in those units, m × n.
///
/// Both come from one pass and take the residuals' place, which may be most of the memory.
pub(super) fn spread_and_slopes(
    problem: &Problem,
    cloud: &Cloud,
    mut residuals: DMatrix<f64>,
    posterior: &DMatrix<f64>,
    scales: Option<&DVector<f64>>,
) -> (DVector<f64>, Option<DMatrix<f64>>) {
    let (m, n) = (residuals.nrows(), posterior.ncols());
    let units = scales.map(DMatrix::from_diagonal);
    let mut directions: Vec<_> = units.into_iter().chain([posterior.clone()]).collect();
    directions.iter_mut().for_each(|lower| linalg::solve_lower(&cloud.around.factor, lower));
    let written = n * directions.len();
    if residuals.ncols() < written {
        residuals = residuals.resize_horizontally(written, 0.0);
    }
    let differences = |points: &[&[f64]], block: &mut [f64]| {
        cloud.stencil.differences(n, &|index| points[index], block);
    };
    linalg::overwrite_with_products(&mut residuals, n + 1, &differences, &directions);

    let skipped: Vec<bool> = (0..written).map(|column| column < written - n).collect();
    let spread = problem.output_sd(&residuals, &skipped, &vec![0.0; m], 1.0);
    let surplus = residuals.ncols() - n;
    (spread, scales.map(|_| residuals.remove_columns(n, surplus)))
}

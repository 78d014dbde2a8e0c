//! The slope of every output, from the residuals at a cloud's points.

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::{DMatrix, DVector};

use super::cloud::Cloud;
use crate::Problem;
use crate::filters::Gaussian;

/// The rows handled at once, so that no second matrix of the residuals' size is needed.
const BLOCK: usize = 512;

/// Turns residuals, m × count, into their slopes along the columns of `directions`, m × n.
pub(super) fn along(
    cloud: &Cloud,
    mut residuals: DMatrix<f64>,
    directions: &DMatrix<f64>,
) -> DMatrix<f64> {
    let ((m, count), n) = (residuals.shape(), directions.ncols());
    let standard = Gaussian::independent(&DVector::zeros(n), &DVector::repeat(n, 1.0));
    let mut in_axes = directions * cloud.stencil.weight(n);
    linalg::solve_lower(&cloud.around.factor, &mut in_axes);
    // BKI (34): count × n.
    let weights = linalg::product(transposed(&cloud.stencil.points(&standard)), &in_axes);
    let all = residuals.as_mut_slice();
    for start in (0..m).step_by(BLOCK) {
        let height = BLOCK.min(m - start);
        let mut changes = Vec::with_capacity(height * count);
        for column in all.chunks_exact(m) {
            let pairs = column[start..][..height].iter().zip(&all[start..]);
            changes.extend(pairs.map(|(value, at_mean)| value - at_mean));
        }
        let slopes = linalg::product(&DMatrix::from_vec(height, count, changes), &weights);
        for (column, slopes) in all.chunks_exact_mut(m).zip(slopes.as_slice().chunks(height)) {
            column[start..][..height].copy_from_slice(slopes);
        }
    }
    residuals.remove_columns(n, count - n)
}

/// [`crate::Fit::output_sd`], for a posterior with this factor.
pub(super) fn output_sd(
    problem: &Problem,
    cloud: &Cloud,
    residuals: DMatrix<f64>,
    posterior: &DMatrix<f64>,
) -> DVector<f64> {
    let slopes = along(cloud, residuals, posterior);
    problem.output_sd(&slopes, &vec![false; slopes.ncols()], &vec![0.0; slopes.nrows()], 1.0)
}

//! The leading modes of a covariance that is only ever read one column at a time.

use kalinv_linalg::{Breakdown, apply, gram, product, symmetric_eigen};
use nalgebra::{DMatrix, DMatrixView, DVector};
use rand::RngExt;

use super::Truncation;
use crate::random;

/// A covariance of up to this size is factored in full, so its modes are exact.
const LEAST_PIVOTS: usize = 500;

/// A value's variance is used up when this share of it is left.
const EXHAUSTED: f64 = 1e-12;

/// A covariance is indefinite when a variance is overdrawn by more than this share.
const OVERDRAWN: f64 = 1e-3;

/// The size of the fixed perturbation that separates equal pivots and equal eigenvalues.
const TIE_BREAK: f64 = 1e-4;

/// Modes M (size × at most `most_pivots`), largest first, with M Mᵀ no more than the covariance
/// whose diagonal is `variances` and whose columns `column` gives. There are enough of them for
/// `truncation` to choose from.
///
/// A regular grid has equal eigenvalues, between whose eigenvectors rounding alone would choose.
/// So values are weighted by fixed random numbers near 1 when pivots and eigenvectors are chosen.
/// That only rotates the factor: the covariance that it holds is not perturbed.
pub(super) fn leading_modes(
    variances: &[f64],
    column: impl Fn(usize) -> DVector<f64>,
    truncation: Option<Truncation>,
    most_pivots: usize,
) -> Result<DMatrix<f64>, Breakdown> {
    let mut rng = random::stream(0, 0, "modes", 0);
    let probe = DVector::from_fn(variances.len(), |_, _| rng.random::<f64>() - 0.5);
    let weights = probe.add_scalar(1.0 / TIE_BREAK) * TIE_BREAK;
    let enough = |pivots: usize, unexplained: f64| match truncation {
        _ if pivots >= most_pivots => true,
        _ if pivots < LEAST_PIVOTS => false,
        Some(Truncation::Rank(rank)) => pivots / 4 >= rank,
        Some(Truncation::Variance(share)) => unexplained <= 0.5 * (1.0 - share),
        None => false,
    };
    let factor = pivoted_cholesky(variances, column, weights.as_slice(), enough)?;

    let mut weighted = factor.clone();
    weighted.column_iter_mut().for_each(|mut mode| mode.component_mul_assign(&weights));
    let mut rotation = symmetric_eigen(&gram(&weighted))?.vectors;
    drop(weighted);
    let along_probe = factor.tr_mul(&probe);
    for mut direction in rotation.column_iter_mut() {
        if direction.dot(&along_probe) < 0.0 {
            direction.neg_mut();
        }
    }
    Ok(product(&factor, &rotation))
}

/// Takes columns where most variance is left, until `enough(pivots, share of the variance left)`.
fn pivoted_cholesky(
    variances: &[f64],
    column: impl Fn(usize) -> DVector<f64>,
    weights: &[f64],
    enough: impl Fn(usize, f64) -> bool,
) -> Result<DMatrix<f64>, Breakdown> {
    let size = variances.len();
    let total: f64 = variances.iter().sum();
    let mut left = variances.to_vec();
    let mut factor = Vec::new();
    let mut pivots = 0;
    // Variances that go below zero show how coarsely the covariance was rounded.
    let mut rounding = EXHAUSTED;
    while !enough(pivots, left.iter().sum::<f64>() / total) {
        let Some(pivot) = (0..size)
            .filter(|&index| left[index] > rounding * variances[index])
            .max_by(|&a, &b| (weights[a] * left[a]).total_cmp(&(weights[b] * left[b])))
        else {
            break;
        };
        let earlier = DMatrixView::from_slice(&factor, size, pivots);
        let explained = apply(earlier, earlier.row(pivot).transpose().as_slice());
        let next = (column(pivot) - explained) / left[pivot].sqrt();
        for ((left, entry), variance) in left.iter_mut().zip(next.as_slice()).zip(variances) {
            *left -= entry * entry;
            if -*left > OVERDRAWN * variance {
                return Err(Breakdown::NotPositiveDefinite);
            }
            rounding = rounding.max(-*left / variance);
        }
        left[pivot] = 0.0;
        factor.extend_from_slice(next.as_slice());
        pivots += 1;
    }
    Ok(DMatrix::from_vec(size, pivots, factor))
}

//! The analysis in member space: BKI (22), with no covariance formed or subtracted.

use kalinv_linalg::{self as linalg, Breakdown, transposed};
use nalgebra::{DMatrix, DVector};

use super::Evidence;
use crate::Error;

/// The Gaussian of c ~ N(0, I) given some evidence: N(shift, (Tᵀ T)⁻¹).
#[derive(Clone, Debug)]
pub(crate) struct Analysis {
    /// T, k × k and lower triangular, with Tᵀ T = I + Yᵀ Y.
    pub root: DMatrix<f64>,
    /// The c that minimizes |c|² + |r + Y c|².
    pub shift: DVector<f64>,
}

impl Analysis {
    /// Solves by a QR of [Y r; I 0], whose errors are small beside each column.
    pub fn new(evidence: &Evidence) -> Result<Self, Error> {
        let (p, k) = evidence.sensitivity.shape();
        // A column is known only to rounding. Where that exceeds the prior's unit weight it
        // takes its place, or the QR would find the matrix singular.
        let resolution = 32.0 * (p + k) as f64 * f64::EPSILON;
        // The columns go in backwards, so that T comes out lower triangular.
        let mut stacked = DMatrix::zeros(p + k, k + 1);
        for (place, column) in evidence.sensitivity.column_iter().rev().enumerate() {
            stacked.view_mut((0, place), (p, 1)).copy_from(&column);
            stacked[(p + place, place)] = (resolution * column.norm()).max(1.0);
        }
        stacked.view_mut((0, k), (p, 1)).copy_from(&evidence.residual);
        let r = linalg::qr_r(&stacked);

        let root = DMatrix::from_fn(k, k, |row, column| r[(k - 1 - row, k - 1 - column)]);
        let mut shift = DMatrix::from_fn(k, 1, |row, _| -r[(k - 1 - row, k)]);
        linalg::solve_lower(&root, &mut shift);
        if !root.iter().chain(&shift).all(|value| value.is_finite()) {
            return Err(Breakdown::NotFinite.into());
        }
        Ok(Self { root, shift: shift.column(0).into_owned() })
    }

    /// Z c: the move of the mean. Z is n × j, and zero in the remaining k - j coordinates.
    pub fn mean_shift(&self, factor: &DMatrix<f64>) -> DVector<f64> {
        linalg::apply(factor, &self.shift.as_slice()[..factor.ncols()])
    }

    /// Z T⁻¹, n × j: a factor of the new covariance. A lower Cholesky factor gives the new one.
    pub fn updated_factor(&self, factor: &DMatrix<f64>) -> DMatrix<f64> {
        let j = factor.ncols();
        let mut solution = factor.transpose();
        linalg::solve_upper(transposed(self.root.view((0, 0), (j, j))), &mut solution);
        solution.transpose()
    }
}

impl From<Breakdown> for Error {
    fn from(breakdown: Breakdown) -> Self {
        Self::Numerical(format!(
            "the analysis broke down: {breakdown}; give the parameters priors or bounds, or a smaller start_sd"
        ))
    }
}

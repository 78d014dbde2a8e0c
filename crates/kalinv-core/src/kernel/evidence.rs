//! What a batch says about the coordinates c, in as few rows as can hold it.

use kalinv_linalg::{self as linalg, Tall, transposed};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

/// Rounding leaves a singular Gram matrix slightly indefinite. Its diagonal is raised by this
/// share of itself, which is the size of that rounding.
const GRAM_ROUNDING: f64 = 1e-14;

/// The most that the analysis may magnify [`GRAM_ROUNDING`].
pub(super) const GRAM_MAGNIFICATION: f64 = 1e6;

/// Below this many multiplications a QR takes no time worth saving.
const GRAM_WORK: usize = 1 << 22;

/// The misfit |residual + sensitivity c|².
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Evidence {
    /// p × k.
    pub sensitivity: DMatrix<f64>,
    /// p.
    pub residual: DVector<f64>,
}

impl Evidence {
    /// The misfit of the rows [Y r], rotated into at most k + 1 rows. Every inner product of two
    /// columns is kept. `weight` is the most that the misfit will be weighted by.
    pub fn compress(rows: &Tall, weight: f64) -> Self {
        if rows.rows <= rows.columns {
            return Self::split(rows.whole());
        }
        let large = rows.rows > 4 * rows.columns
            && rows.rows.saturating_mul(rows.columns.pow(2)) > GRAM_WORK;
        let quick = (large && !is_plainly_unsafe(rows, weight))
            .then(|| Self::by_gram(rows, weight))
            .flatten();
        quick.unwrap_or_else(|| Self::by_qr(rows))
    }

    pub(super) fn by_qr(rows: &Tall) -> Self {
        Self::split(rows.qr_r())
    }

    /// Over twice as fast as QR, but it squares the condition number: `None` if that matters.
    pub(super) fn by_gram(rows: &Tall, weight: f64) -> Option<Self> {
        let mut gram = rows.gram();
        if magnifies_beyond(GRAM_MAGNIFICATION, &gram, weight) {
            return None;
        }
        let lengths = equilibrate(&mut gram);
        gram.fill_diagonal(1.0 + GRAM_ROUNDING);
        let mut root = linalg::cholesky(&gram).ok()?.transpose();
        for (mut column, length) in root.column_iter_mut().zip(&lengths) {
            column *= *length;
        }
        Some(Self::split(root))
    }

    /// The misfit |sensitivity c|², which adds precision and no pull.
    pub fn about_zero(sensitivity: DMatrix<f64>) -> Self {
        Self { residual: DVector::zeros(sensitivity.nrows()), sensitivity }
    }

    fn split(rows: DMatrix<f64>) -> Self {
        let last = rows.ncols() - 1;
        Self { residual: rows.column(last).into_owned(), sensitivity: rows.remove_column(last) }
    }

    /// The misfit times `weight`, as if the noise covariance were divided by it.
    pub fn weighted(self, weight: f64) -> Self {
        let scale = weight.sqrt();
        Self { sensitivity: self.sensitivity * scale, residual: self.residual * scale }
    }

    /// The sum of two misfits. `other` may leave out trailing coordinates that it does not see.
    pub fn and(self, other: &Self) -> Self {
        let (first, (added, columns)) = (self.residual.len(), other.sensitivity.shape());
        let mut sensitivity = self.sensitivity.resize_vertically(first + added, 0.0);
        sensitivity.view_mut((first, 0), (added, columns)).copy_from(&other.sensitivity);
        let mut residual = self.residual.resize_vertically(first + added, 0.0);
        residual.rows_mut(first, added).copy_from(&other.residual);
        Self { sensitivity, residual }
    }

    /// The same misfit in the coordinates u, where c = `matrix` u.
    pub fn times(&self, matrix: &DMatrix<f64>) -> Self {
        let sensitivity = linalg::product(&self.sensitivity, matrix);
        Self { sensitivity, residual: self.residual.clone() }
    }

    /// The misfit when the noise has the covariance I + `added` `added`ᵀ.
    pub fn with_added_noise(&self, added: &DMatrix<f64>) -> Self {
        // The added columns' weights are unknowns with a unit prior. A QR with them first
        // eliminates them.
        let ((p, n), k) = (self.sensitivity.shape(), added.ncols());
        let mut stacked = DMatrix::zeros(p + k, k + n + 1);
        stacked.view_mut((0, 0), (p, k)).copy_from(added);
        stacked.view_mut((p, 0), (k, k)).fill_with_identity();
        stacked.view_mut((0, k), (p, n)).copy_from(&self.sensitivity);
        stacked.view_mut((0, k + n), (p, 1)).copy_from(&self.residual);
        Self::split(linalg::qr_r(&stacked).remove_rows(0, k).remove_columns(0, k))
    }

    /// The mean and sd of half the misfit, Φ, when c ~ N(0, I).
    pub fn potential_moments(&self) -> (f64, f64) {
        // The variance is of fourth order in the rows, and could overflow.
        let scale = self.sensitivity.amax().max(self.residual.amax()).max(1.0);
        let (y, r) = (&self.sensitivity / scale, &self.residual / scale);
        let gram =
            if y.nrows() < y.ncols() { linalg::gram(transposed(&y)) } else { linalg::gram(&y) };
        let slope = linalg::apply(transposed(&y), r.as_slice());
        let mean = (r.norm_squared() + gram.trace()) / 2.0;
        let variance = slope.norm_squared() + gram.norm_squared() / 2.0;
        (mean * scale * scale, variance.sqrt() * scale * scale)
    }
}

/// Whether a sample of the rows shows that their Gram matrix would be computed in vain. It only
/// saves time: the Gram matrix of all rows is checked before it is used.
pub(super) fn is_plainly_unsafe(rows: &Tall, weight: f64) -> bool {
    let count = (2 * rows.columns).max(256);
    // A sample this small is somewhat worse conditioned than the whole.
    let limit = 4.0 * GRAM_MAGNIFICATION;
    rows.rows > 16 * count && magnifies_beyond(limit, &rows.sampled_gram(count), weight)
}

/// Whether the analysis may magnify relative errors in the Gram matrix of [Y r] beyond `limit`.
fn magnifies_beyond(limit: f64, gram: &DMatrix<f64>, weight: f64) -> bool {
    let k = gram.ncols() - 1;
    let precision = DMatrix::identity(k, k) + gram.view((0, 0), (k, k)) * weight;
    // The precision is at least I, so its diagonal bounds the magnification at no cost.
    let is_safe = precision.diagonal().norm() <= limit
        || magnification(precision).is_some_and(|bound| bound <= limit);
    !is_safe
}

/// Scales a Gram matrix to that of unit columns, and returns their lengths.
fn equilibrate(gram: &mut DMatrix<f64>) -> DVector<f64> {
    let lengths = gram.diagonal().map(f64::sqrt);
    let inverse = lengths.map(|length| if length > 0.0 { length.recip() } else { 0.0 });
    for (mut column, scale) in gram.column_iter_mut().zip(&inverse) {
        column.component_mul_assign(&inverse);
        column *= *scale;
    }
    lengths
}

/// A bound on how much inverting `precision` magnifies relative errors in its entries.
fn magnification(mut precision: DMatrix<f64>) -> Option<f64> {
    equilibrate(&mut precision);
    let mut inverse_root = DMatrix::identity(precision.nrows(), precision.nrows());
    linalg::solve_lower(&linalg::cholesky(&precision).ok()?, &mut inverse_root);
    Some(linalg::gram(&inverse_root).norm()).filter(|bound| bound.is_finite())
}

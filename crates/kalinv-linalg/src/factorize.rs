//! Factorizations and triangular solves, on one thread.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::qr::no_pivoting::factor::{
    qr_in_place, qr_in_place_scratch, recommended_block_size,
};
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::{Mat, MatMut, MatRef, Par, Side};
use nalgebra::{DMatrix, DVector};

use crate::Operand;
use crate::operand::{borrow_mut, owned};

/// Why a factorization does not exist, or was not found.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Breakdown {
    /// The matrix holds an infinity or a NaN.
    #[error("a matrix left the range of floating point")]
    NotFinite,
    /// The Cholesky factorization met a pivot that is not positive.
    #[error("a matrix is not positive definite")]
    NotPositiveDefinite,
    /// An iteration for eigenvalues or singular values did not converge.
    #[error("a matrix factorization did not converge")]
    NoConvergence,
}

/// A = V diag(values) Vᵀ.
#[derive(Clone, Debug)]
pub struct Eigen {
    /// Largest first.
    pub values: DVector<f64>,
    /// V, one column a value.
    pub vectors: DMatrix<f64>,
}

/// A = U diag(values) Vᵀ, with min(rows, columns) values.
#[derive(Clone, Debug)]
pub struct Svd {
    /// U, one column a value.
    pub u: DMatrix<f64>,
    /// Largest first.
    pub values: DVector<f64>,
    /// V, one column a value.
    pub v: DMatrix<f64>,
}

/// The lower triangular L with L Lᵀ = `matrix`, of which only the lower triangle counts.
pub fn cholesky(matrix: &DMatrix<f64>) -> Result<DMatrix<f64>, Breakdown> {
    let factor = finite(matrix)?.llt(Side::Lower).map_err(|_| Breakdown::NotPositiveDefinite)?;
    Ok(owned(factor.L()))
}

/// The eigenvalues and eigenvectors of a symmetric matrix, of which only the lower triangle counts.
pub fn symmetric_eigen(matrix: &DMatrix<f64>) -> Result<Eigen, Breakdown> {
    let (scaled, scale) = normalized(matrix)?;
    let eigen = scaled.self_adjoint_eigen(Side::Lower).map_err(|_| Breakdown::NoConvergence)?;
    let values = eigen.S().column_vector().iter().rev().map(|value| value * scale);
    Ok(Eigen {
        values: DVector::from_iterator(matrix.nrows(), values),
        vectors: owned(eigen.U().reverse_cols()),
    })
}

/// The thin singular value decomposition.
pub fn svd(matrix: &DMatrix<f64>) -> Result<Svd, Breakdown> {
    let (scaled, scale) = normalized(matrix)?;
    let svd = scaled.thin_svd().map_err(|_| Breakdown::NoConvergence)?;
    let values = svd.S().column_vector().iter().map(|value| value * scale);
    Ok(Svd {
        u: owned(svd.U()),
        values: DVector::from_iterator(svd.U().ncols(), values),
        v: owned(svd.V()),
    })
}

/// The thin factors (Q, R) of `matrix`. R has no negative diagonal entry.
pub fn qr(matrix: &DMatrix<f64>) -> (DMatrix<f64>, DMatrix<f64>) {
    let factors = Operand::from(matrix).0.qr();
    let (mut q, mut r) = (owned(factors.compute_thin_Q().as_ref()), owned(factors.thin_R()));
    for index in 0..r.nrows() {
        if r[(index, index)] < 0.0 {
            r.row_mut(index).neg_mut();
            q.column_mut(index).neg_mut();
        }
    }
    (q, r)
}

/// Overwrites `right` with L⁻¹ `right`, reading the lower triangle of `lower`.
pub fn solve_lower<'a>(lower: impl Into<Operand<'a>>, right: &mut DMatrix<f64>) {
    solve(lower.into(), false, right);
}

/// Overwrites `right` with U⁻¹ `right`, reading the upper triangle of `upper`.
pub fn solve_upper<'a>(upper: impl Into<Operand<'a>>, right: &mut DMatrix<f64>) {
    solve(upper.into(), true, right);
}

fn solve(Operand(triangle): Operand, upper: bool, right: &mut DMatrix<f64>) {
    let right = borrow_mut(right);
    if upper {
        let lower = triangle.reverse_rows_and_cols();
        solve_lower_triangular_in_place(lower, right.reverse_rows_mut(), Par::Seq);
    } else {
        solve_lower_triangular_in_place(triangle, right, Par::Seq);
    }
}

/// The R of `matrix`, which is overwritten.
pub(crate) fn triangularize(mut matrix: MatMut<f64>) -> DMatrix<f64> {
    let (rows, columns) = matrix.shape();
    let (size, block) = (rows.min(columns), recommended_block_size::<f64>(rows, columns).min(16));
    let mut reflectors = Mat::zeros(block, size);
    let scratch = qr_in_place_scratch::<f64>(rows, columns, block, Par::Seq, Default::default());
    let mut scratch = MemBuffer::new(scratch);
    let stack = MemStack::new(&mut scratch);
    qr_in_place(matrix.as_mut(), reflectors.as_mut(), Par::Seq, stack, Default::default());
    DMatrix::from_fn(size, columns, |row, column| {
        if row <= column { matrix[(row, column)] * matrix[(row, row)].signum() } else { 0.0 }
    })
}

fn finite(matrix: &DMatrix<f64>) -> Result<MatRef<'_, f64>, Breakdown> {
    let finite = matrix.as_slice().iter().all(|value| value.is_finite());
    finite.then(|| Operand::from(matrix).0).ok_or(Breakdown::NotFinite)
}

/// A copy with entries of order one, and the power of two that it was divided by. The iterations
/// then neither overflow nor take a small matrix for zero.
fn normalized(matrix: &DMatrix<f64>) -> Result<(Mat<f64>, f64), Breakdown> {
    let view = finite(matrix)?;
    let largest = view.norm_max();
    let scale = if largest.is_normal() { largest.log2().floor().exp2() } else { 1.0 };
    Ok((Mat::from_fn(view.nrows(), view.ncols(), |row, column| view[(row, column)] / scale), scale))
}

//! Matrix products.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::{DMatrix, DVector};

use crate::blocks::{reduce, rows_per_task};
use crate::operand::borrow_mut;
use crate::{Operand, zeros};

/// `left` × `right`.
pub fn product<'a>(left: impl Into<Operand<'a>>, right: impl Into<Operand<'a>>) -> DMatrix<f64> {
    multiply(left.into(), right.into())
}

/// `matrix` × `vector`.
pub fn apply<'a>(matrix: impl Into<Operand<'a>>, vector: &'a [f64]) -> DVector<f64> {
    DVector::from_vec(multiply(matrix.into(), vector.into()).data.into())
}

/// Adds `scale` × `left` × `right` to `sum`.
pub fn add_product<'a>(
    sum: &mut DMatrix<f64>,
    scale: f64,
    left: impl Into<Operand<'a>>,
    right: impl Into<Operand<'a>>,
) {
    add(sum, scale, left.into(), right.into());
}

fn multiply(left: Operand, right: Operand) -> DMatrix<f64> {
    let mut result = zeros(left.0.nrows(), right.0.ncols());
    write(borrow_mut(&mut result), Accum::Replace, 1.0, left.0, right.0);
    result
}

fn add(sum: &mut DMatrix<f64>, scale: f64, left: Operand, right: Operand) {
    write(borrow_mut(sum), Accum::Add, scale, left.0, right.0);
}

/// Splits the longest of the three dimensions until the parts are one task each.
fn write(mut out: MatMut<f64>, mode: Accum, scale: f64, left: MatRef<f64>, right: MatRef<f64>) {
    let (rows, inner, columns) = (left.nrows(), left.ncols(), right.ncols());
    if rows >= inner.max(columns) && rows > rows_per_task(inner, columns) {
        let (top, bottom) = out.split_at_row_mut(rows / 2);
        let (upper, lower) = left.split_at_row(rows / 2);
        rayon::join(
            || write(top, mode, scale, upper, right),
            || write(bottom, mode, scale, lower, right),
        );
    } else if columns >= inner && columns > rows_per_task(rows, inner) {
        let (first, second) = out.split_at_col_mut(columns / 2);
        let (near, far) = right.split_at_col(columns / 2);
        rayon::join(
            || write(first, mode, scale, left, near),
            || write(second, mode, scale, left, far),
        );
    } else if inner > rows_per_task(rows, columns) {
        let leaf = |part: std::ops::Range<usize>| {
            let mut term = zeros(rows, columns);
            let (left, right) =
                (left.subcols(part.start, part.len()), right.subrows(part.start, part.len()));
            matmul(borrow_mut(&mut term), Accum::Replace, left, right, scale, Par::Seq);
            term
        };
        let total = reduce(0..inner, rows_per_task(rows, columns), &leaf, &|a, b| a + b);
        match mode {
            Accum::Replace => out.copy_from(Operand::from(&total).0),
            Accum::Add => out += Operand::from(&total).0,
        }
    } else {
        matmul(out, mode, left, right, scale, Par::Seq);
    }
}

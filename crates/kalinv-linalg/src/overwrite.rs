//! A product that takes the place of the matrix it is made from.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;

use crate::Operand;
use crate::blocks::{CACHED_ROWS, rows_per_task};
use crate::operand::borrow_mut;

/// A triangle is multiplied in panels of this many columns, each without the zeros above it.
const PANEL: usize = 12;

/// Reads some rows of every column of a matrix, and writes those rows of another, column by column.
pub type RowMap<'a> = &'a (dyn Fn(&[&[f64]], &mut [f64]) + Sync);

/// Writes A L over n columns of `matrix`, for the n × n lower triangular L. A is the first n of
/// the `width` columns that `map` makes of `matrix`. The result is [A L], or with `keep` [A, A L].
pub fn overwrite_with_product(
    matrix: &mut DMatrix<f64>,
    width: usize,
    map: RowMap,
    lower: &DMatrix<f64>,
    keep: bool,
) {
    overwrite(borrow_mut(matrix), width, map, Operand::from(lower).0, keep);
}

fn overwrite(mut matrix: MatMut<f64>, width: usize, map: RowMap, lower: MatRef<f64>, keep: bool) {
    let (rows, n) = (matrix.nrows(), lower.ncols());
    if rows > rows_per_task(width, width) {
        let (top, bottom) = matrix.split_at_row_mut(rows / 2);
        rayon::join(
            || overwrite(top, width, map, lower, keep),
            || overwrite(bottom, width, map, lower, keep),
        );
        return;
    }
    let mut buffer = vec![0.0; CACHED_ROWS.min(rows) * width];
    for start in (0..rows).step_by(CACHED_ROWS) {
        let height = CACHED_ROWS.min(rows - start);
        let mut block = matrix.as_mut().subrows_mut(start, height);
        let columns = block.as_ref().col_iter().filter_map(|column| column.try_as_col_major());
        let mapped = &mut buffer[..height * width];
        map(&columns.map(|column| column.as_slice()).collect::<Vec<_>>(), mapped);
        let mapped = MatRef::from_column_major_slice(&mapped[..height * n], height, n);
        if keep {
            block.as_mut().subcols_mut(0, n).copy_from(mapped);
        }
        multiply_by_lower(block.subcols_mut(if keep { n } else { 0 }, n), mapped, lower);
    }
}

fn multiply_by_lower(mut out: MatMut<f64>, left: MatRef<f64>, lower: MatRef<f64>) {
    let n = lower.ncols();
    for first in (0..n).step_by(PANEL) {
        let (width, depth) = (PANEL.min(n - first), n - first);
        let (left, panel) =
            (left.subcols(first, depth), lower.submatrix(first, first, depth, width));
        matmul(out.as_mut().subcols_mut(first, width), Accum::Replace, left, panel, 1.0, Par::Seq);
    }
}

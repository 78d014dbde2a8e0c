//! Working through a tall matrix a block of rows at a time.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;

use crate::Operand;
use crate::blocks::{CACHED_ROWS, reduce, rows_per_task};
use crate::factorize::triangularize;
use crate::operand::{borrow_mut, owned, zeros};

/// A matrix that is never held whole.
#[derive(Clone, Copy)]
pub struct Tall<'a> {
    /// Its number of rows.
    pub rows: usize,
    /// Its number of columns.
    pub columns: usize,
    /// Writes a range of rows, column by column, to a slice of exactly that size.
    pub fill: &'a (dyn Fn(Range<usize>, &mut [f64]) + Sync),
}

impl Tall<'_> {
    /// AᵀA.
    pub fn gram(&self) -> DMatrix<f64> {
        let leaf = |rows: Range<usize>| {
            let mut sum = zeros(self.columns, self.columns);
            self.for_each_block(rows, CACHED_ROWS, &mut |block| {
                add_lower_gram(&mut sum, block.as_ref())
            });
            sum
        };
        sum_of_lower_triangles(self.rows, self.columns, &leaf)
    }

    /// The R of A = QR: see [`qr_r`].
    pub fn qr_r(&self) -> DMatrix<f64> {
        let merge = |upper: DMatrix<f64>, lower: DMatrix<f64>| {
            if upper.nrows() == 0 {
                return lower;
            }
            let mut both = zeros(upper.nrows() + lower.nrows(), self.columns);
            both.rows_mut(0, upper.nrows()).copy_from(&upper);
            both.rows_mut(upper.nrows(), lower.nrows()).copy_from(&lower);
            triangularize(borrow_mut(&mut both))
        };
        // Merging two factors costs as much as this many rows, so blocks must be far taller.
        let height = (16 * self.columns).max(1024);
        let leaf = |rows: Range<usize>| {
            let mut factor = zeros(0, self.columns);
            self.for_each_block(rows, height, &mut |block| {
                factor = merge(std::mem::take(&mut factor), triangularize(block));
            });
            factor
        };
        reduce(0..self.rows, rows_per_task(self.columns, self.columns).max(height), &leaf, &merge)
    }

    /// Writes A × `right` over `out`.
    pub fn multiply_into(&self, right: &DMatrix<f64>, out: &mut DMatrix<f64>) {
        assert_eq!(out.nrows(), self.rows);
        self.multiply_rows(0, Operand::from(right).0, borrow_mut(out));
    }

    fn multiply_rows(&self, first: usize, right: MatRef<f64>, mut out: MatMut<f64>) {
        let rows = out.nrows();
        if rows > rows_per_task(right.nrows(), right.ncols()) {
            let (top, bottom) = out.split_at_row_mut(rows / 2);
            rayon::join(
                || self.multiply_rows(first, right, top),
                || self.multiply_rows(first + rows / 2, right, bottom),
            );
            return;
        }
        let mut done = 0;
        self.for_each_block(first..first + rows, CACHED_ROWS, &mut |block| {
            let part = out.as_mut().subrows_mut(done, block.nrows());
            matmul(part, Accum::Replace, block.as_ref(), right, 1.0, Par::Seq);
            done += block.nrows();
        });
    }

    fn for_each_block(
        &self,
        rows: Range<usize>,
        height: usize,
        visit: &mut dyn FnMut(MatMut<f64>),
    ) {
        let mut buffer = vec![0.0; height.min(rows.len()) * self.columns];
        for start in rows.clone().step_by(height) {
            let height = height.min(rows.end - start);
            let block = &mut buffer[..height * self.columns];
            (self.fill)(start..start + height, block);
            visit(MatMut::from_column_major_slice_mut(block, height, self.columns));
        }
    }
}

/// AᵀA, exactly symmetric.
pub fn gram<'a>(matrix: impl Into<Operand<'a>>) -> DMatrix<f64> {
    gram_of(matrix.into())
}

/// The R of A = QR: upper triangular, min(rows, columns) × columns, with no negative diagonal
/// entry. So RᵀR = AᵀA, without squaring the condition number.
pub fn qr_r<'a>(matrix: impl Into<Operand<'a>>) -> DMatrix<f64> {
    qr_r_of(matrix.into())
}

fn gram_of(Operand(matrix): Operand) -> DMatrix<f64> {
    let leaf = |rows: Range<usize>| {
        let mut sum = zeros(matrix.ncols(), matrix.ncols());
        add_lower_gram(&mut sum, matrix.subrows(rows.start, rows.len()));
        sum
    };
    sum_of_lower_triangles(matrix.nrows(), matrix.ncols(), &leaf)
}

fn qr_r_of(Operand(matrix): Operand) -> DMatrix<f64> {
    let (rows, columns) = matrix.shape();
    if rows <= columns {
        return triangularize(borrow_mut(&mut owned(matrix)));
    }
    let fill = |rows: Range<usize>, block: &mut [f64]| {
        MatMut::from_column_major_slice_mut(block, rows.len(), columns)
            .copy_from(matrix.subrows(rows.start, rows.len()));
    };
    Tall { rows, columns, fill: &fill }.qr_r()
}

fn add_lower_gram(sum: &mut DMatrix<f64>, block: MatRef<f64>) {
    use BlockStructure::{Rectangular, TriangularLower};
    triangular::matmul(
        borrow_mut(sum),
        TriangularLower,
        Accum::Add,
        block.transpose(),
        Rectangular,
        block,
        Rectangular,
        1.0,
        Par::Seq,
    );
}

fn sum_of_lower_triangles(
    rows: usize,
    columns: usize,
    leaf: &(dyn Fn(Range<usize>) -> DMatrix<f64> + Sync),
) -> DMatrix<f64> {
    let mut sum = reduce(0..rows, 2 * rows_per_task(columns, columns), leaf, &|a, b| a + b);
    sum.fill_upper_triangle_with_lower_triangle();
    sum
}

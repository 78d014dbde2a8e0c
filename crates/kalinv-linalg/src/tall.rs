//! Working through a tall matrix a block of rows at a time.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;

use crate::blocks::{CACHED_ROWS, reduce, rows_per_task};
use crate::factorize::triangularize;
use crate::householder::absorb;
use crate::operand::borrow_mut;
use crate::{Operand, zeros};

/// Up to this many rows, or not many more than its columns, a QR is done in one piece.
const UNBLOCKED_ROWS: usize = 256;

/// The rows that lie together in a sample.
const SAMPLE_RUN: usize = 32;

/// A matrix that need never be held whole.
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
    /// All of A, for when it is small.
    pub fn whole(&self) -> DMatrix<f64> {
        let mut whole = zeros(self.rows, self.columns);
        if self.rows > 0 {
            (self.fill)(0..self.rows, whole.as_mut_slice());
        }
        whole
    }

    /// AᵀA.
    pub fn gram(&self) -> DMatrix<f64> {
        let leaf = |rows: Range<usize>| {
            let mut sum = zeros(self.columns, self.columns);
            self.for_each_block(rows, &mut |block| add_lower_gram(&mut sum, block.as_ref()));
            sum
        };
        sum_of_lower_triangles(self.rows, self.columns, &leaf)
    }

    /// An estimate of AᵀA from about `count` of its rows, spread evenly.
    pub fn sampled_gram(&self, count: usize) -> DMatrix<f64> {
        let (mut sum, mut sampled) = (zeros(self.columns, self.columns), 0);
        let stride = (self.rows / count.div_ceil(SAMPLE_RUN).max(1)).max(SAMPLE_RUN);
        for start in (0..self.rows).step_by(stride) {
            let rows = start..self.rows.min(start + SAMPLE_RUN);
            sampled += rows.len();
            self.for_each_block(rows, &mut |block| add_lower_gram(&mut sum, block.as_ref()));
        }
        sum.fill_upper_triangle_with_lower_triangle();
        sum * (self.rows as f64 / sampled.max(1) as f64)
    }

    /// The R of A = QR: see [`qr_r`].
    pub fn qr_r(&self) -> DMatrix<f64> {
        let Self { rows, columns, .. } = *self;
        if rows <= UNBLOCKED_ROWS.max(columns + columns / 3) {
            return triangularize(borrow_mut(&mut self.whole()));
        }
        let leaf = |rows: Range<usize>| {
            let mut r = zeros(columns, columns);
            self.for_each_block(rows, &mut |block| absorb(borrow_mut(&mut r), block));
            r
        };
        let merge = |mut upper: DMatrix<f64>, mut lower: DMatrix<f64>| {
            absorb(borrow_mut(&mut upper), borrow_mut(&mut lower));
            upper
        };
        // A merge costs as much as `columns` rows, so a task must have far more.
        let grain = rows_per_task(columns, columns).max(32 * columns);
        let mut r = reduce(0..rows, grain, &leaf, &merge);
        for index in 0..columns {
            if r[(index, index)] < 0.0 {
                r.view_range_mut(index, index..).neg_mut();
            }
        }
        r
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
        self.for_each_block(first..first + rows, &mut |block| {
            let part = out.as_mut().subrows_mut(done, block.nrows());
            matmul(part, Accum::Replace, block.as_ref(), right, 1.0, Par::Seq);
            done += block.nrows();
        });
    }

    fn for_each_block(&self, rows: Range<usize>, visit: &mut dyn FnMut(MatMut<f64>)) {
        let mut buffer = vec![0.0; CACHED_ROWS.min(rows.len()) * self.columns];
        for start in rows.clone().step_by(CACHED_ROWS) {
            let height = CACHED_ROWS.min(rows.end - start);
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

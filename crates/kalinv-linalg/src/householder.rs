//! Adding rows to the R of a QR factorization, as LAPACK's `tpqrt` does.
//!
//! Each reflector has a one in R's row and the rest in the new rows. So R's zeros cost nothing,
//! and the new rows can be few enough to stay in cache.

use faer::linalg::householder::make_householder_in_place;
use faer::linalg::matmul::matmul;
use faer::linalg::triangular_solve::solve_lower_triangular_in_place;
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, Par};

/// The reflectors that are applied together: the height of faer's AVX2 kernel.
const PANEL: usize = 12;

/// What is left of a column is rounding below this share of its length for each of its rows, as
/// in faer's QR. Dropping it keeps dependent columns dependent, however precise the observations.
const ROUNDING: f64 = 16.0 * f64::EPSILON;

/// Overwrites the square upper triangular `r` so that RᵀR grows by `rows`ᵀ `rows`, which is used
/// up. The signs of its rows are arbitrary.
pub(crate) fn absorb(mut r: MatMut<f64>, mut rows: MatMut<f64>) {
    let n = r.ncols();
    let mut scratch = vec![0.0; PANEL * n];
    // Of these rows alone: beside the length in R, weak rows would be lost after a precise one.
    let share = ROUNDING * rows.nrows() as f64;
    let rounding: Vec<f64> = rows.rb().col_iter().map(|column| share * column.norm_l2()).collect();
    for first in (0..n).step_by(PANEL) {
        let end = n.min(first + PANEL);
        // Reflector j is I - v vᵀ / taus[j], and so the identity while that is infinite.
        let mut taus = [f64::INFINITY; PANEL];
        for (column, tau) in (first..end).zip(&mut taus) {
            let (mut tail, rest) = rows.rb_mut().get_mut(.., column..end).split_at_col_mut(1);
            if tail.norm_l2() < rounding[column] {
                tail.fill(0.0);
                continue;
            }
            *tau =
                make_householder_in_place(&mut r[(column, column)], tail.rb_mut().col_mut(0)).tau;
            let heads = r.rb_mut().get_mut(column..column + 1, column + 1..end);
            reflect_once(tail, *tau, heads, rest, &mut scratch);
        }
        if end < n && taus.iter().any(|tau| tau.is_finite()) {
            let heads = r.rb_mut().get_mut(first..end, end..);
            reflect_by_panel(&taus, heads, rows.rb_mut().get_mut(.., first..), &mut scratch);
        }
    }
}

/// Applies the reflector with this `tail` to the columns [heads; rest].
fn reflect_once(
    tail: MatMut<f64>,
    tau: f64,
    mut heads: MatMut<f64>,
    rest: MatMut<f64>,
    scratch: &mut [f64],
) {
    let count = rest.ncols();
    let mut weights = MatMut::from_column_major_slice_mut(&mut scratch[..count], 1, count);
    matmul(weights.rb_mut(), Accum::Replace, tail.rb().transpose(), rest.rb(), 1.0, Par::Seq);
    for column in 0..count {
        weights[(0, column)] = (weights[(0, column)] + heads[(0, column)]) / tau;
        heads[(0, column)] -= weights[(0, column)];
    }
    matmul(rest, Accum::Add, tail.rb(), weights.rb(), -1.0, Par::Seq);
}

/// Applies a panel's reflectors to the columns [heads; rest], where `rows` is [tails rest].
///
/// Together they are I - V T⁻¹ Vᵀ, where T has `taus` on its diagonal and VᵀV below it.
fn reflect_by_panel(
    taus: &[f64; PANEL],
    mut heads: MatMut<f64>,
    rows: MatMut<f64>,
    scratch: &mut [f64],
) {
    let count = rows.ncols();
    let mut products =
        MatMut::from_column_major_slice_mut(&mut scratch[..PANEL * count], PANEL, count);
    let tails = rows.rb().subcols(0, PANEL);
    matmul(products.rb_mut(), Accum::Replace, tails.transpose(), rows.rb(), 1.0, Par::Seq);
    let (mut t, mut weights) = products.split_at_col_mut(PANEL);
    taus.iter().enumerate().for_each(|(index, tau)| t[(index, index)] = *tau);
    weights += heads.rb();
    solve_lower_triangular_in_place(t.rb(), weights.rb_mut(), Par::Seq);
    heads -= weights.rb();
    let (tails, rest) = rows.split_at_col_mut(PANEL);
    matmul(rest, Accum::Add, tails.rb(), weights.rb(), -1.0, Par::Seq);
}

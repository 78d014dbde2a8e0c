//! Every routine against nalgebra's own arithmetic, on shapes that take each way of splitting.

use kalinv_linalg as linalg;
use linalg::{Breakdown, transposed};
use nalgebra::DMatrix;

fn scattered(rows: usize, columns: usize) -> DMatrix<f64> {
    let mut state = (rows * 31 + columns) as u64;
    DMatrix::from_fn(rows, columns, |_, _| {
        state = state.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (state >> 11) as f64 / (1_u64 << 53) as f64 - 0.5
    })
}

#[track_caller]
fn assert_close(found: &DMatrix<f64>, expected: &DMatrix<f64>) {
    assert_eq!(found.shape(), expected.shape());
    assert!((found - expected).norm() <= 1e-12 * expected.norm(), "{:?}", found.shape());
}

#[test]
fn products_agree_however_they_are_split() {
    for (rows, inner, columns) in
        [(3, 4, 5), (0, 2, 3), (2, 0, 3), (7000, 90, 90), (90, 7000, 90), (90, 90, 7000)]
    {
        let (left, right) = (scattered(rows, inner), scattered(inner, columns));
        let expected = &left * &right;
        let mut found = linalg::product(transposed(&left.transpose()), &right);
        assert_close(&found, &expected);
        let fill = |range: std::ops::Range<usize>, block: &mut [f64]| {
            block.copy_from_slice(left.rows_range(range).into_owned().as_slice());
        };
        linalg::Tall { rows, columns: inner, fill: &fill }.multiply_into(&right, &mut found);
        assert_close(&found, &expected);
        linalg::add_product(&mut found, 2.0, &left, &right);
        assert_close(&found, &(expected * 3.0));
    }
}

#[test]
fn views_keep_their_strides() {
    let matrix = scattered(9, 7);
    let view = matrix.view((2, 1), (5, 4));
    assert_close(&linalg::gram(view), &view.tr_mul(&view));
    assert_close(&linalg::product(&matrix, matrix.view((0, 0), (7, 1))), &{
        &matrix * matrix.view((0, 0), (7, 1))
    });
}

#[test]
fn gram_and_r_agree_also_when_the_rank_is_short() {
    for (rows, columns, rank) in [(5, 3, 3), (3, 5, 3), (40, 9, 4), (0, 3, 0), (15_000, 90, 70)] {
        let mut matrix = scattered(rows, rank) * scattered(rank, columns);
        matrix.column_mut(1).fill(0.0);
        let expected = matrix.transpose() * &matrix;
        assert_close(&linalg::gram(&matrix), &expected);
        let r = linalg::qr_r(&matrix);
        assert_close(&r.tr_mul(&r), &expected);
        assert!((0..r.nrows()).all(|index| r[(index, index)] >= 0.0));
    }
}

#[test]
fn factors_multiply_back() {
    for (rows, columns, scale) in [(7, 4, 1.0), (4, 7, 1e-120), (150, 140, 1e120)] {
        let matrix = scattered(rows, columns) * scale;
        let (q, r) = linalg::qr(&matrix);
        assert_close(&(&q * r), &matrix);
        assert_close(&linalg::gram(&q), &DMatrix::identity(q.ncols(), q.ncols()));
        let svd = linalg::svd(&matrix).unwrap();
        assert_close(&(svd.u * DMatrix::from_diagonal(&svd.values) * svd.v.transpose()), &matrix);
        assert!(svd.values.iter().is_sorted_by(|a, b| a >= b));
    }
    let square = linalg::gram(&scattered(30, 8));
    let linalg::Eigen { values, vectors } = linalg::symmetric_eigen(&square).unwrap();
    assert_close(&(&vectors * DMatrix::from_diagonal(&values) * vectors.transpose()), &square);
    assert!(values.iter().is_sorted_by(|a, b| a >= b));

    let lower = linalg::cholesky(&square).unwrap();
    let mut solution = &square * scattered(8, 3);
    linalg::solve_lower(&lower, &mut solution);
    linalg::solve_upper(transposed(&lower), &mut solution);
    assert_close(&solution, &scattered(8, 3));
}

#[test]
fn bad_matrices_are_errors() {
    let indefinite = DMatrix::from_row_slice(2, 2, &[1.0, 2.0, 2.0, 1.0]);
    assert_eq!(linalg::cholesky(&indefinite), Err(Breakdown::NotPositiveDefinite));
    assert_eq!(linalg::svd(&(indefinite * f64::NAN)).unwrap_err(), Breakdown::NotFinite);
    let mut overflowed = scattered(1000, 3);
    overflowed[(700, 0)] = f64::INFINITY;
    assert!(!linalg::qr_r(&overflowed).sum().is_finite());
}

#[test]
fn r_agrees_column_by_column_whatever_the_units() {
    // Widths around a panel, and heights that take one block, several, and several tasks.
    for (rows, columns) in [(257, 1), (300, 11), (700, 12), (700, 13), (481, 150), (40_000, 50)] {
        let plain = scattered(rows, columns);
        let mut expected = plain.clone().qr().r();
        for index in 0..columns {
            let sign = expected[(index, index)].signum();
            expected.row_mut(index).scale_mut(sign);
        }
        let unit = |column: usize| [1.0, 1e-170, 1e170][column % 3];
        let r = linalg::qr_r(&plain.map_with_location(|_, column, value| value * unit(column)));
        assert_close(&r.map_with_location(|_, column, value| value / unit(column)), &expected);
    }
}

#[test]
fn r_keeps_what_a_gram_matrix_loses_and_drops_rounding() {
    // With orthonormal q, the columns are q₀, q₀ + 1e-9 q₁, and 0.3 q₀.
    let q = scattered(5000, 2).qr().q();
    let r = linalg::qr_r(&(q * DMatrix::from_row_slice(2, 3, &[1.0, 1.0, 0.3, 0.0, 1e-9, 0.0])));
    assert!((r[(1, 1)] / 1e-9 - 1.0).abs() < 1e-6, "{r}");
    assert_eq!(r[(2, 2)], 0.0);
}

#[test]
fn weak_rows_add_up_wherever_a_precise_one_stands() {
    // One row sees a + b, and the rest see a - b. Those in its own block are lost in its rounding.
    let rows = 100_000;
    for precise in [0, rows / 2, rows - 1] {
        let mut matrix = DMatrix::from_fn(rows, 2, |_, column| [0.01, -0.01][column]);
        matrix.row_mut(precise).fill(1e12);
        let r = linalg::qr_r(&matrix);
        let expected = 0.02 * (rows as f64).sqrt();
        assert!((r[(1, 1)] / expected - 1.0).abs() < 0.01, "{precise}: {r}");
    }
}

#[test]
fn a_sampled_gram_matrix_sees_every_part() {
    // Each column is 1 on its own quarter of the rows.
    let fill = |rows: std::ops::Range<usize>, block: &mut [f64]| {
        let part = |row, column| f64::from((rows.start + row) / 10_000 == column);
        block.copy_from_slice(DMatrix::from_fn(rows.len(), 4, part).as_slice());
    };
    let sampled = linalg::Tall { rows: 40_000, columns: 4, fill: &fill }.sampled_gram(256);
    assert_close(&sampled, &(DMatrix::identity(4, 4) * 10_000.0));
}

#[test]
fn a_large_copy_is_equal_and_can_grow() {
    let matrix = scattered(100_000, 6);
    let grown = linalg::copy(&matrix).insert_column(6, 1.0);
    assert!(grown == matrix.insert_column(6, 1.0));
}

/// The first n columns, reversed, times `lower`.
fn overwritten(mut matrix: DMatrix<f64>, lower: &DMatrix<f64>, keep: bool) -> DMatrix<f64> {
    let n = lower.ncols();
    let reverse = |columns: &[&[f64]], block: &mut [f64]| {
        for (slot, column) in block.chunks_mut(columns[0].len()).zip(columns[..n].iter().rev()) {
            slot.copy_from_slice(column);
        }
    };
    linalg::overwrite_with_product(&mut matrix, n + 1, &reverse, lower, keep);
    matrix
}

#[test]
fn a_product_with_a_triangle_overwrites_only_its_own_columns() {
    for (rows, n) in [(1, 1), (5, 3), (20_001, 53)] {
        let (matrix, lower) = (scattered(rows, 2 * n + 1), scattered(n, n).lower_triangle());
        let reversed = DMatrix::from_fn(rows, n, |row, column| matrix[(row, n - 1 - column)]);
        let (product, mut expected) = (&reversed * &lower, matrix.clone());
        expected.columns_mut(0, n).copy_from(&product);
        assert_close(&overwritten(matrix.clone(), &lower, false), &expected);
        expected.columns_mut(0, n).copy_from(&reversed);
        expected.columns_mut(n, n).copy_from(&product);
        assert_close(&overwritten(matrix, &lower, true), &expected);
    }
}

#[test]
fn results_do_not_depend_on_the_thread_count() {
    let matrix = scattered(30_000, 80);
    let on = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let product = linalg::product(transposed(&matrix), &matrix);
            let in_place = overwritten(matrix.clone(), &product.lower_triangle(), false);
            (linalg::gram(&matrix), linalg::qr_r(&matrix), product, in_place)
        })
    };
    assert!(on(1) == on(3));
}

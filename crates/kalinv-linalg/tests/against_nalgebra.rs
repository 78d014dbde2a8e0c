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
}

/// The first n columns, reversed, times each of `lowers`.
fn overwritten(mut matrix: DMatrix<f64>, lowers: &[DMatrix<f64>]) -> DMatrix<f64> {
    let n = lowers[0].ncols();
    let reverse = |columns: &[&[f64]], block: &mut [f64]| {
        for (slot, column) in block.chunks_mut(columns[0].len()).zip(columns[..n].iter().rev()) {
            slot.copy_from_slice(column);
        }
    };
    linalg::overwrite_with_products(&mut matrix, n + 1, &reverse, lowers);
    matrix
}

#[test]
fn products_with_triangles_overwrite_only_their_own_columns() {
    for (rows, n) in [(1, 1), (5, 3), (20_001, 53)] {
        let matrix = scattered(rows, 2 * n + 1);
        let lowers = [scattered(n, n), scattered(n, n).transpose()].map(|m| m.lower_triangle());
        let reversed = DMatrix::from_fn(rows, n, |row, column| matrix[(row, n - 1 - column)]);
        let mut expected = matrix.clone();
        expected.columns_mut(0, n).copy_from(&(&reversed * &lowers[0]));
        expected.columns_mut(n, n).copy_from(&(&reversed * &lowers[1]));
        assert_close(&overwritten(matrix, &lowers), &expected);
    }
}

#[test]
fn results_do_not_depend_on_the_thread_count() {
    let matrix = scattered(30_000, 80);
    let on = |threads| {
        rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(|| {
            let product = linalg::product(transposed(&matrix), &matrix);
            let in_place = overwritten(matrix.clone(), &[product.lower_triangle()]);
            (linalg::gram(&matrix), linalg::qr_r(&matrix), product, in_place)
        })
    };
    assert!(on(1) == on(3));
}

use std::ops::Range;

use kalinv_linalg::Tall;
use nalgebra::{DMatrix, DVector};

use super::evidence::is_plainly_unsafe;
use super::{Analysis, Evidence, Gain};
use crate::random::{standard_normal, stream};

fn normal(seed: usize, rows: usize, columns: usize) -> DMatrix<f64> {
    standard_normal(&mut stream(seed as u64, rows as u64, "test", columns as u64), rows, columns)
}

fn as_tall<T>(matrix: &DMatrix<f64>, use_it: impl FnOnce(&Tall) -> T) -> T {
    let fill = |rows: Range<usize>, block: &mut [f64]| {
        block.copy_from_slice(matrix.rows_range(rows).into_owned().as_slice());
    };
    use_it(&Tall { rows: matrix.nrows(), columns: matrix.ncols(), fill: &fill })
}

#[track_caller]
fn assert_close(found: &DMatrix<f64>, expected: &DMatrix<f64>, tolerance: f64) {
    let error = (found - expected).norm() / expected.norm();
    assert!(error <= tolerance, "relative error {error:e}");
}

fn square(factor: &DMatrix<f64>) -> DMatrix<f64> {
    factor * factor.transpose()
}

fn column(vector: DVector<f64>) -> DMatrix<f64> {
    DMatrix::from_columns(&[vector])
}

#[test]
fn agrees_with_the_dense_textbook_formula() {
    let shapes = [(3, 2, 12), (3, 40, 8), (9, 4, 5), (6, 7, 7), (6, 6, 7), (1, 1, 2), (5, 150, 60)];
    // These take the transform from eigenvalues.
    let wide = [(5, 300, 70), (5, 70, 90)];
    for (seed, (n, m, k)) in shapes.into_iter().chain(wide).enumerate() {
        let (z, rows, weight) = (normal(seed, n, k), normal(seed + 100, m, k + 1), 0.3);
        let (y, r) = (rows.columns(0, k).into_owned(), rows.columns(k, 1));
        // BKI (22).
        let cross = &z * y.transpose();
        let kalman =
            &cross * (square(&y) + DMatrix::identity(m, m) / weight).try_inverse().unwrap();
        let (shift, covariance) = (-&kalman * r, square(&z) - &kalman * cross.transpose());

        let evidence = as_tall(&rows, |tall| Evidence::compress(tall, weight)).weighted(weight);
        let analysis = Analysis::new(&evidence).unwrap();
        assert_close(&column(analysis.mean_shift(&z)), &shift, 1e-11);
        assert_close(&square(&analysis.updated_factor(&z)), &covariance, 1e-11);

        let gain = Gain::new(evidence.clone()).unwrap();
        assert_close(&column(&z * &gain.shift), &shift, 1e-11);
        assert_close(&square(&gain.transform().unwrap().apply(&z)), &covariance, 1e-11);
        let adjustment = gain.adjustment(z.transpose().qr().q()).unwrap();
        assert_close(&square(&adjustment.apply(&z)), &covariance, 1e-11);

        // BKI (42d), in the rows that the perturbations are drawn for.
        let (y, p) = (evidence.sensitivity, gain.rows());
        let noise = normal(seed + 200, p, k);
        let kalman =
            &z * y.transpose() * (square(&y) + DMatrix::identity(p, p)).try_inverse().unwrap();
        assert_close(&gain.perturbed(&noise).apply(&z), &(&z - kalman * (y + noise)), 1e-11);
    }
}

#[test]
fn repeated_and_empty_observations_are_no_trouble() {
    let mut y = normal(0, 4, 9);
    let first = y.row(0).into_owned();
    y.set_row(1, &first);
    y.row_mut(2).fill(0.0);
    let expected = (DMatrix::identity(9, 9) + y.tr_mul(&y)).try_inverse().unwrap();
    let gain = Gain::new(Evidence { sensitivity: y, residual: DVector::zeros(4) }).unwrap();
    assert_close(&gain.inverse().apply(&DMatrix::identity(9, 9)), &expected, 1e-13);
}

/// The distance between two analyses, in the sds of the second.
fn distance(first: &Evidence, second: &Evidence) -> f64 {
    let (first, second) = (Analysis::new(first).unwrap(), Analysis::new(second).unwrap());
    let identity = DMatrix::identity(first.shift.len(), first.shift.len());
    let spread = (square(&first.updated_factor(&second.root)) - identity).amax();
    spread.max((&second.root * (first.shift - second.shift)).norm())
}

#[test]
fn the_gram_path_agrees_with_qr_wherever_it_is_taken() {
    let (m, k) = (5000, 20);
    let (mut taken, mut refused, mut foreseen) = (0, 0, 0);
    for rank in [5, k] {
        for signal in [1e-3, 1e-1, 1.0, 1e1, 1e3, 1e5, 1e8] {
            let y = normal(1, m, rank) * normal(2, rank, k) * (signal / k as f64);
            let mut rows = y.clone().insert_column(k, 0.0);
            rows.set_column(k, &(y * normal(3, k, 1) + normal(4, m, 1)).column(0));
            let by_qr = as_tall(&rows, Evidence::by_qr);
            let is_foreseen = as_tall(&rows, |tall| is_plainly_unsafe(tall, 1.0));
            if let Some(by_gram) = as_tall(&rows, |tall| Evidence::by_gram(tall, 1.0)) {
                // Each path rounds the residual, which is about `signal` √m long.
                let rounding = 1e-12 * rows.column(k).norm();
                let error = distance(&by_gram, &by_qr);
                assert!(error < 1e-8 + rounding, "rank {rank}, signal {signal}: {error:e}");
                assert!(!is_foreseen, "rank {rank}, signal {signal} would go to QR for nothing");
                taken += 1;
            } else {
                assert!(rank < k && signal > 1.0, "rank {rank}, signal {signal} is harmless");
                refused += 1;
                foreseen += usize::from(is_foreseen);
            }
        }
    }
    assert!(taken >= 10 && foreseen >= 3, "{taken} taken, {refused} refused, {foreseen} foreseen");
}

#[test]
fn the_transform_keeps_its_digits_in_a_precisely_observed_direction() {
    // Y = diag(s) Qᵀ, so the transform is Q diag(1 + s²)^-½ Qᵀ.
    let q = normal(0, 80, 80).qr().q();
    for largest in [1e2, 1e7] {
        let s = DVector::from_fn(80, |index, _| if index == 0 { largest } else { 0.5 });
        let sensitivity = DMatrix::from_diagonal(&s) * q.transpose();
        let gain = Gain::new(Evidence { sensitivity, residual: DVector::zeros(80) }).unwrap();
        let found = gain.transform().unwrap().apply(&q.transpose()) * &q;
        assert!((found[(0, 0)] * largest.hypot(1.0) - 1.0).abs() < 1e-7, "{largest}");
    }
}

#[test]
fn the_transform_of_many_members_leaves_unseen_directions_alone() {
    // Y = diag(s) Qᵀ of rank 4, so the transform is I + Q diag((1 + s²)^-½ - 1) Qᵀ.
    let (k, s) = (201, DVector::from_vec(vec![300.0, 10.0, 1.0, 0.1]));
    let q = normal(0, k, 4).qr().q();
    let sensitivity = normal(1, k, 4).qr().q() * DMatrix::from_diagonal(&s) * q.transpose();
    let gain = Gain::new(Evidence { sensitivity, residual: DVector::zeros(k) }).unwrap();
    let change = DMatrix::from_diagonal(&s.map(|s: f64| s.hypot(1.0).recip() - 1.0));
    let identity = DMatrix::identity(k, k);
    let expected = &identity + &q * change * q.transpose();
    assert_close(&gain.transform().unwrap().apply(&identity), &expected, 1e-12);
}

#[test]
fn a_precise_observation_leaves_the_other_directions_their_prior() {
    // 20,000 rows that all see a + b: a Gram matrix would lose a - b altogether.
    let mut rows = DMatrix::zeros(20_000, 21);
    let seen = normal(0, 20_000, 1) * 1e6;
    rows.columns_mut(0, 2).copy_from(&(&seen * DMatrix::from_element(1, 2, 1.0)));
    let analysis = Analysis::new(&as_tall(&rows, |tall| Evidence::compress(tall, 1.0))).unwrap();
    let sd = |a, b| analysis.updated_factor(&DMatrix::from_row_slice(1, 2, &[a, b])).norm();
    assert!((sd(1.0, -1.0) / 2.0_f64.sqrt() - 1.0).abs() < 1e-6);
    assert!((sd(1.0, 1.0) * seen.norm() - 1.0).abs() < 1e-6);
}

#[test]
fn the_potential_has_the_moments_of_a_sample() {
    let (y, r, draws) = (normal(0, 3, 4), normal(1, 3, 1).column(0).into_owned(), 100_000);
    let sample = &y * normal(2, 4, draws);
    let sample =
        DVector::from_iterator(draws, sample.column_iter().map(|y| (y + &r).norm_squared() / 2.0));
    let (mean, sd) = Evidence { sensitivity: y, residual: r }.potential_moments();
    assert!((sample.mean() / mean - 1.0).abs() < 0.02);
    assert!((sample.variance().sqrt() / sd - 1.0).abs() < 0.03);
}

use nalgebra::{DMatrix, DVector};

use crate::parameters::tests::{matrix, refusal};
use crate::random::{standard_normal, stream};
use crate::{Fit, Noise, Observation, Parameter, Prior, Problem};

/// Checks every use of the noise against its dense covariance over the values that are not missing.
fn assert_noise_is(values: Vec<f64>, noise: Noise, covariance: &DMatrix<f64>) {
    let present: Vec<usize> = (0..values.len()).filter(|&i| !values[i].is_nan()).collect();
    let observation = Observation::new("y", values.clone(), noise).unwrap();
    let sd = DVector::from_vec(observation.noise_sd());
    assert!((sd - covariance.diagonal().map(f64::sqrt)).amax() < 1e-12);
    let unseen = Observation::new("unseen", vec![f64::NAN], Noise::Sd(vec![1.0])).unwrap();
    let parameter = Parameter::scalar("x", Prior::normal(0.0, 1.0).unwrap());
    let problem = Problem::new(vec![parameter], vec![observation, unseen]).unwrap();
    let stored = rmp_serde::to_vec_named(&problem).unwrap();
    let problem: Problem = rmp_serde::from_slice(&stored).unwrap();

    let size = present.len();
    let errors = standard_normal(&mut stream(1, 0, "errors", 0), size, 4);
    let mut residuals = DMatrix::zeros(size, 4);
    for (error, residual) in errors.column_iter().zip(residuals.as_mut_slice().chunks_mut(size)) {
        let mut outputs = [values.as_slice(), &[f64::INFINITY]].concat();
        present.iter().zip(&error).for_each(|(&index, error)| outputs[index] += error);
        problem.whiten_into(&outputs, residual);
        let residual = DVector::from_column_slice(residual);
        let fitted = problem.fitted(&Fit::new(residual, None, None));
        assert!(present.iter().zip(fitted).all(|(&i, found)| (found - outputs[i]).abs() < 1e-10));
    }
    let expected = errors.transpose() * covariance.clone().try_inverse().unwrap() * &errors;
    assert!((residuals.transpose() * &residuals - &expected).amax() < 1e-10 * expected.amax());

    let centre = residuals.column(0).into_owned();
    let spread =
        problem.output_sd(&residuals, &[false, false, true, false], centre.as_slice(), 0.5);
    for (found, row) in spread.iter().zip(errors.row_iter()) {
        let expected = (row[1] - row[0]).hypot(row[3] - row[0]) * 0.5_f64.sqrt();
        assert!((found - expected).abs() < 1e-10);
    }
}

#[test]
fn independent_noise_skips_missing_values() {
    let values = || vec![-4.0, f64::NAN, 10.0];
    let covariance = matrix![0.16, 0.0; 0.0, 1.0];
    assert_noise_is(values(), Noise::Sd(vec![0.4, f64::NAN, 1.0]), &covariance);
    assert_noise_is(values(), Noise::RelativeSd(vec![0.1]), &covariance);
}

#[test]
fn a_covariance_loses_the_rows_and_columns_of_missing_values() {
    let full = matrix![4.0, 0.3, -1.5; 0.3, 1.0, 0.2; -1.5, 0.2, 2.0];
    let kept = matrix![4.0, -1.5; -1.5, 2.0];
    assert_noise_is(vec![1.0, f64::NAN, 2.0], Noise::Covariance(full), &kept);
}

/// Schäfer and Strimmer's estimate, pair by pair, and the covariance that it gives.
fn dense_shrunk_covariance(replicates: &DMatrix<f64>) -> (f64, DMatrix<f64>) {
    let (count, size) = (replicates.nrows() as f64, replicates.ncols());
    let centred = replicates.map_with_location(|_, j, x| x - replicates.column(j).mean());
    let covariance = centred.transpose() * &centred / (count - 1.0);
    let scores = centred.map_with_location(|_, j, x| x / covariance[(j, j)].sqrt());
    let (mut variance, mut squares) = (0.0, 0.0);
    for (i, j) in (0..size).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let products = scores.column(i).component_mul(&scores.column(j));
        variance += count * count / (count - 1.0).powi(3) * products.variance();
        squares += (products.sum() / (count - 1.0)).powi(2);
    }
    let shrinkage = variance / squares;
    let shrink = |i, j, entry: f64| if i == j { entry } else { (1.0 - shrinkage) * entry };
    (shrinkage, covariance.map_with_location(shrink))
}

#[test]
fn replicates_give_the_shrunk_covariance_whether_few_or_many() {
    for (count, size) in [(6, 15), (40, 5)] {
        let own = standard_normal(&mut stream(2, 0, "own", 0), count, size);
        let shared = standard_normal(&mut stream(2, 0, "shared", 0), count, 1);
        let replicates = own.map_with_location(|i, j, x| (j + 1) as f64 * (x + shared[i]));
        let (shrinkage, covariance) = dense_shrunk_covariance(&replicates.clone().remove_column(1));
        let mut values = vec![3.0; size];
        values[1] = f64::NAN;
        let noise = Noise::Samples { replicates, shrinkage: None };
        let found = Observation::new("y", values.clone(), noise.clone()).unwrap().shrinkage();
        assert!((found.unwrap() - shrinkage).abs() < 1e-12);
        assert_noise_is(values, noise, &covariance);
    }
}

#[test]
fn two_replicates_serve_for_many_values() {
    // A dense covariance of this many values would take 80 GB.
    let size = 100_000;
    let replicates = standard_normal(&mut stream(3, 0, "two", 0), 2, size);
    let noise = Noise::Samples { replicates, shrinkage: None };
    assert_eq!(Observation::new("y", vec![0.0; size], noise).unwrap().shrinkage(), Some(0.5));
}

#[test]
fn impossible_noise_is_refused_by_its_key() {
    let refused = |noise| refusal(Observation::new("y", vec![1.0, 0.0], noise));
    for sd in [vec![0.0], vec![-1.0], vec![f64::INFINITY], vec![1.0, f64::NAN], vec![1.0; 3]] {
        assert_eq!(refused(Noise::Sd(sd)).0, "sd");
    }
    assert!(refused(Noise::RelativeSd(vec![0.1])).1.contains("at index 1 without noise"));
    for (covariance, reason) in [
        (matrix![1.0, 2.0; 2.0, 1.0], "not positive definite"),
        (matrix![1.0, 1.0; 1.0, 1.0], "not positive definite"),
        (matrix![1.0, 0.0; 0.5, 1.0], "not symmetric"),
        (matrix![1.0, 0.0; 0.0, -1.0], "must be above 0"),
        (matrix![1.0], "2 × 2"),
    ] {
        assert!(refused(Noise::Covariance(covariance)).1.contains(reason), "{reason}");
    }
    let samples = |replicates, shrinkage| refused(Noise::Samples { replicates, shrinkage }).0;
    assert_eq!(samples(matrix![1.0, 2.0], None), "samples");
    assert_eq!(samples(matrix![1.0, 0.1; 2.0, 0.1; 3.0, 0.1], None), "samples");
    assert_eq!(samples(matrix![1.0, 2.0; 2.0, 1.0], Some(0.0)), "shrinkage");
}

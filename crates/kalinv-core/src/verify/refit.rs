//! Fits a small mixture to weighted samples by expectation-maximization.

use nalgebra::{DMatrix, DVector};

use super::student::Student;
use super::weights::{effective_samples, log_sum_exp};

const MOST_COMPONENTS: usize = 4;
const ROUNDS: usize = 15;
/// The effective samples that each free number of a component must have behind it.
const SAMPLES_PER_NUMBER: f64 = 2.0;

/// Components with their shares; none if the samples are too few for even one.
pub fn refit(points: &DMatrix<f64>, weights: &[f64]) -> Vec<(f64, Student)> {
    let (dimension, effective) = (points.nrows() as f64, effective_samples(weights));
    let count = ((effective / (SAMPLES_PER_NUMBER * dimension * (dimension + 3.0) / 2.0)) as usize)
        .min(MOST_COMPONENTS);
    if count == 0 {
        return Vec::new();
    }
    let (_, overall) = scatter(points, weights);
    let mut members = slices(points, weights, &overall, count);
    let mut mixture = Vec::new();
    for _ in 0..ROUNDS {
        mixture =
            members.iter().filter_map(|own| component(points, own, &overall, effective)).collect();
        members = responsibilities(points, weights, &mixture);
    }
    mixture
}

/// The weighted mean and covariance.
fn scatter(points: &DMatrix<f64>, weights: &[f64]) -> (DVector<f64>, DMatrix<f64>) {
    let total: f64 = weights.iter().sum();
    let mean = points * DVector::from_column_slice(weights) / total;
    let scaled = DMatrix::from_fn(points.ncols(), points.nrows(), |sample, axis| {
        (points[(axis, sample)] - mean[axis]) * (weights[sample] / total).sqrt()
    });
    (mean, kalinv_linalg::gram(&scaled))
}

/// The start: slices of equal weight across the direction of widest spread.
fn slices(
    points: &DMatrix<f64>,
    weights: &[f64],
    covariance: &DMatrix<f64>,
    count: usize,
) -> Vec<Vec<f64>> {
    let widest = covariance.column(covariance.diagonal().imax());
    let position = points.tr_mul(&widest);
    let mut order: Vec<usize> = (0..weights.len()).collect();
    order.sort_by(|&left, &right| position[left].total_cmp(&position[right]));
    let (mut slices, mut passed) = (vec![vec![0.0; weights.len()]; count], 0.0);
    for sample in order {
        slices[((passed * count as f64) as usize).min(count - 1)][sample] = weights[sample];
        passed += weights[sample];
    }
    slices
}

fn component(
    points: &DMatrix<f64>,
    weights: &[f64],
    overall: &DMatrix<f64>,
    effective: f64,
) -> Option<(f64, Student)> {
    let share: f64 = weights.iter().sum();
    let support = share * effective;
    if support < 1.0 {
        return None;
    }
    // One sample's worth of the overall spread keeps a small component from collapsing.
    let (centre, covariance) = scatter(points, weights);
    let shrunk = (covariance * support + overall * share) / (support + share);
    Some((share, Student::new(centre, kalinv_linalg::cholesky(&shrunk).ok()?)))
}

/// Each sample's weight, split among the components.
fn responsibilities(
    points: &DMatrix<f64>,
    weights: &[f64],
    mixture: &[(f64, Student)],
) -> Vec<Vec<f64>> {
    let logs: Vec<Vec<f64>> = mixture
        .iter()
        .map(|(share, student)| {
            student.log_densities(points).iter().map(|log| log + share.ln()).collect()
        })
        .collect();
    let totals: Vec<f64> =
        (0..weights.len()).map(|sample| log_sum_exp(logs.iter().map(|own| own[sample]))).collect();
    logs.iter()
        .map(|own| {
            own.iter()
                .zip(&totals)
                .zip(weights)
                .map(|((log, total), weight)| weight * (log - total).exp())
                .collect()
        })
        .collect()
}

//! Fits a small mixture to weighted samples by expectation-maximization.

use nalgebra::{DMatrix, DVector};

use super::student::Student;
use super::weights::{effective_samples, log_sum_exp};

const ROUNDS: usize = 15;

/// Each component's share of each sample's weight.
pub type Members = Vec<Vec<f64>>;

/// Components with their shares, one for each of the `members` that keeps any weight.
pub fn refit(points: &DMatrix<f64>, weights: &[f64], mut members: Members) -> Vec<(f64, Student)> {
    let (count, effective) = (members.len(), effective_samples(weights));
    let (_, overall) = scatter(points, weights);
    let mut mixture = Vec::new();
    for _ in 0..if count > 1 { ROUNDS } else { 1 } {
        mixture =
            members.iter().filter_map(|own| component(points, own, &overall, effective)).collect();
        members = responsibilities(points, weights, &mixture);
    }
    mixture
}

/// The weighted mean and covariance.
fn scatter(points: &DMatrix<f64>, weights: &[f64]) -> (DVector<f64>, DMatrix<f64>) {
    let total: f64 = weights.iter().sum();
    let mean = kalinv_linalg::apply(points, weights) / total;
    let mut scaled = points.clone();
    for (point, weight) in scaled.as_mut_slice().chunks_mut(mean.len()).zip(weights) {
        let root = (weight / total).sqrt();
        point.iter_mut().zip(mean.as_slice()).for_each(|(own, mean)| *own = (*own - mean) * root);
    }
    (mean, kalinv_linalg::gram(kalinv_linalg::transposed(&scaled)))
}

/// A start for a few components: slices of equal weight across the direction of widest spread.
pub fn slices(points: &DMatrix<f64>, weights: &[f64], count: usize) -> Members {
    if count == 0 {
        return Vec::new();
    }
    let (_, covariance) = scatter(points, weights);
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

/// A start for many: the samples nearest to each of `count` that lie at even steps of the weight.
pub fn cells(points: &DMatrix<f64>, weights: &[f64], count: usize) -> Members {
    let (mut centres, mut passed) = (Vec::new(), 0.5);
    for (sample, weight) in weights.iter().enumerate() {
        passed += weight * count as f64;
        if passed >= centres.len() as f64 + 1.0 {
            centres.push(sample);
        }
    }
    let samples: Vec<&[f64]> = points.as_slice().chunks(points.nrows()).collect();
    let mut cells = vec![vec![0.0; weights.len()]; centres.len()];
    for (sample, point) in samples.iter().enumerate() {
        let distance = |&centre: &usize| -> f64 {
            point.iter().zip(samples[centre]).map(|(a, b)| (a - b) * (a - b)).sum()
        };
        if let Some((cell, _)) =
            centres.iter().map(distance).enumerate().min_by(|a, b| a.1.total_cmp(&b.1))
        {
            cells[cell][sample] = weights[sample];
        }
    }
    cells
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
fn responsibilities(points: &DMatrix<f64>, weights: &[f64], mixture: &[(f64, Student)]) -> Members {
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
                .map(|((log, total), weight)| weight * libm::exp(log - total))
                .collect()
        })
        .collect()
}

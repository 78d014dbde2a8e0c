//! The quantities whose means and sds are judged: whitened axes, latent axes and the model's values.

use kalinv_linalg::apply;
use nalgebra::{DMatrix, DVector};

use super::frame::Frame;
use crate::Problem;

/// With more values, as of a field, the latent axes are judged alone.
const MOST_VALUES: usize = 200;
/// That of a lognormal whose 95% interval spans a factor of 30. Beyond it, 10,000 independent samples
/// leave an sd with an error of over 4%.
const LARGEST_KURTOSIS: f64 = 60.0;

/// A mean and an sd for each feature, or a measure of each: in sds for a mean, and as a logarithm
/// for an sd.
#[derive(Clone, Debug)]
pub(super) struct Moments {
    pub mean: DVector<f64>,
    pub sd: DVector<f64>,
}

impl Moments {
    /// The larger measure of a feature.
    pub fn worst(&self, feature: usize) -> f64 {
        let [mean, sd] = [self.mean[feature].abs(), self.sd[feature].abs()];
        if mean.is_nan() || sd.is_nan() { f64::INFINITY } else { mean.max(sd) }
    }
}

/// One row a feature, and one column a sample.
pub(super) struct Features {
    /// Of the samples, with their weights.
    pub moments: Moments,
    /// Each sample's distance from that mean, in those sds, and its square.
    scores: DMatrix<f64>,
    squares: DMatrix<f64>,
    kurtosis: DVector<f64>,
    /// The rows before the first of the model's values.
    pub axes: usize,
}

impl Features {
    pub fn new(problem: &Problem, frame: &Frame, latent: &DMatrix<f64>, weights: &[f64]) -> Self {
        let dimension = latent.nrows();
        let values =
            Some(problem.physical_len()).filter(|&count| count <= MOST_VALUES).unwrap_or(0);
        let mut scores = frame.standard(latent).resize_vertically(2 * dimension + values, 0.0);
        scores.rows_mut(dimension, dimension).copy_from(latent);
        for (sample, point) in latent.as_slice().chunks(dimension).enumerate() {
            if weights[sample] == 0.0 {
                scores.column_mut(sample).fill(0.0);
            } else if values > 0 {
                scores
                    .view_mut((2 * dimension, sample), (values, 1))
                    .copy_from_slice(&problem.physical(point));
            }
        }
        let mean = apply(&scores, weights);
        let mut sd = mean.clone();
        for (feature, mut row) in scores.row_iter_mut().enumerate() {
            row.iter_mut().zip(weights).for_each(|(value, &weight)| {
                *value = if weight > 0.0 { *value - mean[feature] } else { 0.0 }
            });
            // Squares of the values themselves may be out of range.
            let unit = row.amax().max(f64::MIN_POSITIVE);
            let variance: f64 = row
                .iter()
                .zip(weights)
                .map(|(value, weight)| weight * (value / unit).powi(2))
                .sum();
            sd[feature] = unit * variance.sqrt();
            row /= sd[feature];
        }
        let squares = scores.component_mul(&scores);
        let kurtosis = apply(&squares.component_mul(&squares), weights);
        Self { moments: Moments { mean, sd }, scores, squares, kurtosis, axes: 2 * dimension }
    }

    pub fn len(&self) -> usize {
        self.scores.nrows()
    }

    /// How far the moments move under other weights.
    pub fn change(&self, weights: &[f64]) -> Moments {
        let mean = apply(&self.scores, weights);
        let variance = apply(&self.squares, weights) - mean.component_mul(&mean);
        Moments { mean, sd: variance.map(|variance| variance.ln() / 2.0) }
    }

    /// The standard errors that come of having only so many samples. Those whose indexes agree modulo
    /// `groups` may depend on each other.
    pub fn sampling_error(&self, weights: &[f64], groups: usize) -> Moments {
        let mut sums = [(); 2].map(|()| DMatrix::zeros(self.len(), groups));
        for (sample, &weight) in weights.iter().enumerate() {
            sums[0].column_mut(sample % groups).axpy(weight, &self.scores.column(sample), 1.0);
            sums[1].column_mut(sample % groups).axpy(
                weight / 2.0,
                &self.squares.column(sample).add_scalar(-1.0),
                1.0,
            );
        }
        let [mean, sd] =
            sums.map(|sums| DVector::from_fn(self.len(), |feature, _| sums.row(feature).norm()));
        Moments { mean, sd }
    }

    /// Whether a feature is one of the model's values, and its sd is left to a few samples in a tail.
    pub fn is_long_tailed(&self, feature: usize) -> bool {
        let kurtosis = self.kurtosis[feature];
        feature >= self.axes && (kurtosis.is_nan() || kurtosis > LARGEST_KURTOSIS)
    }
}

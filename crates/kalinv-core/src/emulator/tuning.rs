//! Chooses a kernel by its marginal likelihood.
//!
//! All outputs are pooled into one, since it is the sum of their squared errors that moves the
//! posterior. The metric is a full matrix, so the order and the units of parameters do not matter.

use kalinv_linalg::{add_product, cholesky, gram, product, solve_lower, transposed};
use nalgebra::DMatrix;

use super::kernel::{Kernel, matern, matern_slope};
use super::training::Training;
use crate::observations::median;

const STEPS: usize = 40;
/// In squared noise sds. A smaller error moves no posterior.
const LEAST_VARIANCE: f64 = 1e-6;
/// The trend is this many times as uncertain as the values need, so that it is not shrunk.
const VAGUENESS: f64 = 100.0;
/// The degrees of freedom of a Wishart prior that holds the metric round where the runs are silent.
const ROUNDNESS: f64 = 0.3;
/// Each step costs the cube of the runs, and beyond this many the kernel changes little.
const LEAST_RUNS: usize = 300;
const RUNS_PER_DIMENSION: usize = 15;

pub(super) fn tune(training: &Training) -> Kernel {
    let dimension = training.points.nrows();
    let training = &training.sample(LEAST_RUNS.max(RUNS_PER_DIMENSION * dimension).min(500));
    let runs = training.values.column_iter().zip(training.points.column_iter());
    let slopes = runs.map(|(value, point)| value.norm_squared() / (1.0 + point.norm_squared()));
    let size = 1.0 + median(slopes.collect()).unwrap_or(0.0);
    let length = 4.0 * (dimension as f64).sqrt() + 4.0;
    let mut kernel = Kernel::round(dimension, length, size, VAGUENESS * size, 1e-3 * size);

    let (mut best, mut strides) =
        ((f64::INFINITY, kernel.clone()), [1.0, 1.0, 0.2, 0.2].map(Stride::new));
    for _ in 0..STEPS {
        let Some(slope) = Slope::at(&kernel, training) else { break };
        if slope.loss < best.0 {
            best = (slope.loss, kernel.clone());
        }
        let identity = DMatrix::identity(dimension, dimension);
        let of_length = slope.metric.trace();
        let of_shape = slope.metric - &identity * (of_length / dimension as f64);
        let [variance, nugget, length, shape] = &mut strides;
        kernel.variance =
            (kernel.variance * variance.factor(slope.variance, 2.0)).max(LEAST_VARIANCE);
        kernel.nugget = (kernel.nugget * nugget.factor(slope.nugget, 2.0)).max(LEAST_VARIANCE);
        let stretch = (identity + shape.step(of_shape, 0.5)) * length.factor(of_length, 0.5);
        kernel.metric = product(&stretch, &kernel.metric);
    }
    best.1
}

/// Less the log marginal likelihood, and its derivatives.
struct Slope {
    loss: f64,
    /// By the logarithms.
    variance: f64,
    nugget: f64,
    /// By D, where the metric becomes (I + D) times itself.
    metric: DMatrix<f64>,
}

impl Slope {
    fn at(kernel: &Kernel, training: &Training) -> Option<Self> {
        let Training { points, values, slack, .. } = training;
        let (dimension, runs) = points.shape();
        let lower = cholesky(&kernel.of_runs(points, slack)).ok()?;
        let mut root_inverse = DMatrix::identity(runs, runs);
        solve_lower(&lower, &mut root_inverse);
        let whitened = product(&root_inverse, transposed(values));
        let weights = product(transposed(&root_inverse), &whitened);
        // Twice the derivative by the covariance (Rasmussen and Williams, 2006, equation 5.9).
        let mut by_entry = gram(&root_inverse);
        add_product(&mut by_entry, -1.0, &weights, transposed(&weights));
        let nugget = kernel.nugget * by_entry.trace() / 2.0;

        let (squares, mut variance) = (kernel.squared_distances(points, points), 0.0);
        for (entry, &square) in by_entry.as_mut_slice().iter_mut().zip(squares.as_slice()) {
            variance += *entry * kernel.variance * matern(square) / 2.0;
            *entry *= -2.0 * kernel.variance * matern_slope(square);
        }
        // As a graph's Laplacian, it sums over the offsets between all pairs of points.
        for run in 0..runs {
            by_entry[(run, run)] -= by_entry.column(run).sum();
        }
        let scaled = product(&kernel.metric, points);
        let mut metric = product(&product(&scaled, &by_entry), transposed(&scaled));

        let (shape, n) = (gram(transposed(&kernel.metric)), dimension as f64);
        let log_volume = |lower: &DMatrix<f64>| lower.diagonal().map(f64::ln).sum();
        let unevenness = n / 2.0 * (shape.trace() / n).ln() - log_volume(&cholesky(&shape).ok()?);
        metric +=
            (&shape * (n / shape.trace()) - DMatrix::identity(dimension, dimension)) * ROUNDNESS;
        let loss = whitened.norm_squared() / 2.0 + log_volume(&lower) + ROUNDNESS * unevenness;
        loss.is_finite().then_some(Self { loss, variance, nugget, metric })
    }
}

/// A step downhill that lengthens while the slope keeps its direction (Riedmiller and Braun, 1993).
/// It needs no scale for the loss, which ranges over many decades.
struct Stride {
    length: f64,
    slope: Option<DMatrix<f64>>,
}

impl Stride {
    fn new(length: f64) -> Self {
        Self { length, slope: None }
    }

    fn step(&mut self, slope: DMatrix<f64>, longest: f64) -> DMatrix<f64> {
        if let Some(last) = &self.slope {
            self.length =
                (self.length * if last.dot(&slope) > 0.0 { 1.3 } else { 0.6 }).min(longest);
        }
        let step = &slope * (-self.length / slope.norm().max(1e-100));
        self.slope = Some(slope);
        step
    }

    /// For a positive number, from the slope by its logarithm.
    fn factor(&mut self, slope: f64, longest: f64) -> f64 {
        self.step(DMatrix::from_element(1, 1, slope), longest)[0].exp()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::{standard_normal, stream};

    #[test]
    fn the_slopes_are_those_of_the_loss() {
        let rng = &mut stream(0, 0, "test", 0);
        let training = Training {
            points: standard_normal(rng, 3, 12),
            values: standard_normal(rng, 2, 12),
            slack: vec![0.01; 12],
            examples: (0..12).collect(),
        };
        let metric = DMatrix::identity(3, 3) + standard_normal(rng, 3, 3) * 0.2;
        let kernel = Kernel { metric, variance: 2.0, trend: 3.0, nugget: 0.1 };
        let (slope, change) = (Slope::at(&kernel, &training).unwrap(), standard_normal(rng, 3, 3));
        let loss = |h: f64| {
            let moved = Kernel {
                metric: (DMatrix::identity(3, 3) + &change * h) * &kernel.metric,
                variance: kernel.variance * (2.0 * h).exp(),
                nugget: kernel.nugget * (-3.0 * h).exp(),
                ..kernel
            };
            Slope::at(&moved, &training).unwrap().loss
        };
        let expected = slope.metric.dot(&change) + 2.0 * slope.variance - 3.0 * slope.nugget;
        assert!(((loss(1e-5) - loss(-1e-5)) / 2e-5 - expected).abs() < 1e-6 * expected.abs());
    }
}

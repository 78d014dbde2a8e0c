//! Draws from the posterior, in latent space, and of the noise values.

use kalinv_core::{Estimate, EstimatedNoise, Verification};
use nalgebra::{DMatrix, DVector};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

/// An endless iterator of latent points, fixed by the seed.
pub struct Draws<'a> {
    source: Source<'a>,
    rng: ChaCha8Rng,
}

enum Source<'a> {
    Gaussian(&'a Estimate),
    /// Samples, one a column, with the running sum of their weights.
    Weighted(&'a DMatrix<f64>, Vec<f64>),
}

impl<'a> Draws<'a> {
    pub fn of_estimate(estimate: &'a Estimate, seed: u64) -> Self {
        match &estimate.samples {
            Some(samples) => {
                Self::weighted(samples, std::iter::repeat_n(1.0, samples.ncols()), seed)
            }
            None => {
                Self { source: Source::Gaussian(estimate), rng: ChaCha8Rng::seed_from_u64(seed) }
            }
        }
    }

    pub fn of_correction(verification: &'a Verification, seed: u64) -> Self {
        Self::weighted(&verification.samples, verification.weights.iter().copied(), seed)
    }

    fn weighted(samples: &'a DMatrix<f64>, weights: impl Iterator<Item = f64>, seed: u64) -> Self {
        let sums = weights.scan(0.0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        });
        Self {
            source: Source::Weighted(samples, sums.collect()),
            rng: ChaCha8Rng::seed_from_u64(seed),
        }
    }
}

/// Endless draws of the noise values, each from its own posterior alone.
pub fn noise_draws(values: &[EstimatedNoise], seed: u64) -> impl Iterator<Item = Vec<f64>> {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    rng.set_stream(1);
    std::iter::repeat_with(move || {
        values.iter().map(|value| value.at_score(rng.sample(StandardNormal))).collect()
    })
}

impl Iterator for Draws<'_> {
    type Item = DVector<f64>;

    fn next(&mut self) -> Option<DVector<f64>> {
        match &self.source {
            Source::Gaussian(estimate) => {
                let normal = DVector::from_fn(estimate.factor.ncols(), |_, _| {
                    self.rng.sample(StandardNormal)
                });
                Some(&estimate.mean + &estimate.factor * normal)
            }
            Source::Weighted(samples, sums) => {
                let drawn = self.rng.random::<f64>() * sums.last()?;
                Some(
                    samples
                        .column(sums.partition_point(|&sum| sum <= drawn).min(sums.len() - 1))
                        .into_owned(),
                )
            }
        }
    }
}

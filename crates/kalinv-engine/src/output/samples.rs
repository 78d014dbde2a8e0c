//! Draws from the posterior, in latent space, and of the noise values.

use kalinv_core::{Estimate, EstimatedNoise, Mode, Verification};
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
    Mixture(&'a [Mode]),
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
                let source = match &estimate.modes[..] {
                    [] | [_] => Source::Gaussian(estimate),
                    modes => Source::Mixture(modes),
                };
                Self { source, rng: ChaCha8Rng::seed_from_u64(seed) }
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

fn draw(rng: &mut ChaCha8Rng, mean: &DVector<f64>, factor: &DMatrix<f64>) -> DVector<f64> {
    mean + factor * DVector::from_fn(factor.ncols(), |_, _| rng.sample(StandardNormal))
}

impl Iterator for Draws<'_> {
    type Item = DVector<f64>;

    fn next(&mut self) -> Option<DVector<f64>> {
        match &self.source {
            Source::Gaussian(estimate) => {
                Some(draw(&mut self.rng, &estimate.mean, &estimate.factor))
            }
            Source::Mixture(modes) => {
                let mut left = self.rng.random::<f64>();
                let chosen = modes.iter().find(|mode| {
                    left -= mode.weight;
                    left < 0.0
                });
                let mode = chosen.or(modes.first())?;
                Some(draw(&mut self.rng, &mode.mean, &mode.factor))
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

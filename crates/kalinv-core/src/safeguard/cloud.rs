//! Where the sigma points go: out as far as the posterior, in for bends, and out again for noise.

use std::f64::consts::SQRT_2;

use kalinv_linalg as linalg;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::objective::scales;
use super::reading::Reading;
use crate::Problem;
use crate::filters::{Gaussian, Stencil};
use crate::problem::LatentPrior;

/// The cloud's width in posterior sds: the prediction, BKI (38), at the papers' time step.
const WIDENING: f64 = SQRT_2;

/// The least and the most that bends change an axis by in one iteration.
const REACH: (f64, f64) = (0.1, 4.0);

/// The same for a noisy model. Wide points average over its jumps and close ones measure only
/// noise, so an axis comes in slowly; it goes out slower still, lest it fall back into the regime
/// that it has just left.
const NOISY_REACH: (f64, f64) = (0.5, 1.3);

/// Sigma points go out until the residual changes by this many times the noise.
const SIGNAL_PER_NOISE: f64 = 1.5;

/// Bends draw an axis in only as long as its signal stays this many times the noise.
const CLEAR_SIGNAL: f64 = 15.0;

/// A signal under this many times the noise is mostly noise.
const FAINT_SIGNAL: f64 = 2.0;

/// Slopes that hold for less than this share of an axis are no measure of the posterior.
const TOO_WIDE_REACH: f64 = 0.2;

/// The most that the cloud narrows by in one iteration, since wild slopes can make the posterior
/// seem as narrow as they like.
const MOST_NARROWING: f64 = 1e-3;

/// The widest that the cloud gets in a flat dimension, in units of its scale.
const WIDEST_FLAT: f64 = 15.0;

/// The shortest axis, as a share of the mean's size. Below it the points would round to the mean.
const RESOLUTION: f64 = 1e-13;

/// The sigma points of one iteration.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Cloud {
    pub stencil: Stencil,
    /// The columns of its factor are the cloud's axes.
    pub around: Gaussian,
    /// How many times wider than usual the noise has asked it to be.
    pub noise_widening: f64,
    /// Whether the first sigma point is run twice, a hair apart, to measure the noise.
    pub twin: bool,
    /// Whether the cloud before was so much too wide or too narrow that its covariance is void.
    pub supersedes: bool,
}

impl Cloud {
    /// The published iteration's first sigma points.
    pub fn first(stencil: Stencil, start: &Gaussian) -> Self {
        let around = Gaussian { mean: start.mean.clone(), factor: &start.factor * WIDENING };
        Self { stencil, around, noise_widening: 1.0, twin: false, supersedes: false }
    }

    pub fn points(&self) -> DMatrix<f64> {
        self.stencil.points(&self.around)
    }

    /// Directions, one a column, in the coordinates of the cloud's axes.
    pub fn in_axes(&self, mut directions: DMatrix<f64>) -> DMatrix<f64> {
        linalg::solve_lower(&self.around.factor, &mut directions);
        directions
    }

    /// The distance of a sigma point from the mean, in axes: that of BKI (37), and near enough
    /// for the simplex.
    pub fn radius(&self) -> f64 {
        (self.around.mean.len() as f64).sqrt().min(2.0)
    }

    /// A bound on the weight, in the cloud's coordinates, that an update gives the data beside
    /// the prior. A flat prior bounds nothing.
    pub fn largest_weight(&self, prior: &LatentPrior) -> f64 {
        const UNBOUNDED: f64 = 1e12;
        let narrowness = |index: usize| {
            let ratio = prior.sd[index] / self.around.factor[(index, index)];
            if prior.flat[index] { UNBOUNDED } else { ratio * ratio }
        };
        (0..prior.sd.len()).map(narrowness).fold(1.0, f64::max)
    }

    /// The part of the cloud that its slopes hold in, as the unit ball of a Gaussian.
    pub fn interior(&self, reading: &Reading) -> Gaussian {
        self.stretched(&Self::reach(reading).map(|reach| reach.min(1.0) * self.radius()))
    }

    /// Whether the cloud was far too wide for its slopes, and the next one will be narrower.
    pub fn is_too_wide(reading: &Reading) -> bool {
        Self::reach(reading).min() <= TOO_WIDE_REACH
    }

    /// By axis: how many times its length the next cloud may have.
    fn reach(reading: &Reading) -> DVector<f64> {
        if reading.noisy && !reading.is_wild() {
            return reading.reach().map(|reach| reach.clamp(NOISY_REACH.0, NOISY_REACH.1));
        }
        reading.reach().zip_map(&reading.signal(), |reach, signal| {
            reach.max((CLEAR_SIGNAL / signal).min(1.0)).clamp(REACH.0, REACH.1)
        })
    }

    fn stretched(&self, lengths: &DVector<f64>) -> Gaussian {
        let mut stretched = self.around.clone();
        for (mut axis, length) in stretched.factor.column_iter_mut().zip(lengths) {
            axis *= *length;
        }
        stretched
    }

    /// The cloud for the next iteration: along the columns of the posterior's factor, each
    /// shortened to where the slopes were found to hold and to what the prior allows.
    pub fn next(&self, problem: &Problem, reading: &Reading, posterior: &Gaussian) -> Self {
        let prior = problem.prior();
        // A model noisier than its observations is in a regime that wider points would straddle.
        let noise = reading.likely_noise.min((problem.observed() as f64).sqrt());
        let noise_widening = (SIGNAL_PER_NOISE * noise / (WIDENING * self.radius())).max(1.0);
        let mut factor = &posterior.factor * (WIDENING * noise_widening);

        let reach = self.stretched(&Self::reach(reading));
        let mut in_reaches = factor.clone();
        linalg::solve_lower(&reach.factor, &mut in_reaches);
        let mut widest = scales(prior, &posterior.mean);
        for (width, flat) in widest.iter_mut().zip(&prior.flat) {
            *width *= if *flat { WIDEST_FLAT } else { WIDENING };
        }
        for (index, mut axis) in factor.column_iter_mut().enumerate() {
            let excess = in_reaches.column(index).norm().max(axis.component_div(&widest).amax());
            axis /= excess.max(1.0);
            let least = MOST_NARROWING * self.around.factor[(index, index)];
            axis[index] = axis[index].max(least).max(RESOLUTION * posterior.mean[index].abs());
        }

        let growth = factor.diagonal().component_div(&self.around.factor.diagonal());
        let outgrown = |(signal, growth): (&f64, &f64)| *signal < FAINT_SIGNAL && *growth > 2.0;
        Self {
            stencil: self.stencil,
            supersedes: reading.is_wild()
                || reading.noisy && reading.signal().iter().zip(&growth).any(outgrown),
            around: Gaussian { mean: posterior.mean.clone(), factor },
            noise_widening,
            twin: reading.may_be_noise(),
        }
    }
}

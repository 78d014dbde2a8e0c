//! Sequential Monte Carlo (Del Moral, Doucet and Jasra, 2006), from prior to posterior.
//!
//! An iteration raises the power of the likelihood as far as half of the particles still count,
//! resamples them, and moves them by Metropolis steps until they have forgotten where they were.

use std::ops::Range;

use kalinv_linalg::product;
use nalgebra::DMatrix;
use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::cloud::{anomalies, blend, crank_nicolson, draws_from_start, sample_estimate};
use super::mixing::{AGREEMENT, family_quality};
use super::target::require_survivors;
use super::tempering::half_weights;
use super::walkers::Walkers;
use crate::filters::Gaussian;
use crate::method::{Context, Method, Points, Residuals, Step};
use crate::random::standard_normal;
use crate::{ChainQuality, Convergence, Error, Estimate, Spread};

/// The Metropolis steps of one iteration.
const STEPS: Range<u32> = 3..30;

/// The share of proposals to accept, where the step is not already the largest.
const ACCEPTANCE: f64 = 0.3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Smc {
    particles: Walkers,
    /// The power of the likelihood in the present target.
    temperature: f64,
    /// Each half of the particles moves under a Gaussian fitted to the other half, since one
    /// fitted to themselves would bias them.
    guides: [Gaussian; 2],
    /// Of the Crank-Nicolson move about a guide: 1 draws from it afresh.
    step: f64,
    /// Metropolis steps so far in this iteration.
    steps: u32,
    /// Each particle's parent in `answer`.
    parents: Vec<usize>,
    /// Each particle's ancestor when the particles were last independent.
    ancestors: Vec<usize>,
    answer: Answer,
}

/// The particles as the last whole iteration left them.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Answer {
    points: DMatrix<f64>,
    temperature: f64,
    quality: ChainQuality,
}

impl Smc {
    pub fn new(context: &Context, members: usize) -> Self {
        let prior = context.problem.prior();
        let guide = Gaussian::independent(&prior.mean, &prior.sd);
        let points = draws_from_start(context, 0, members);
        Self {
            particles: Walkers::new(points.clone()),
            temperature: 0.0,
            guides: [guide.clone(), guide],
            step: context.settings.step.unwrap_or(1.0),
            steps: 0,
            parents: (0..members).collect(),
            ancestors: (0..members).collect(),
            answer: Answer { points, temperature: 0.0, quality: ChainQuality::UNKNOWN },
        }
    }

    fn halves(&self) -> [Range<usize>; 2] {
        let count = self.particles.len();
        [0..count / 2, count / 2..count]
    }

    /// Moves the target on, and the particles and guides with it.
    fn begin_iteration(&mut self, context: &Context) {
        self.parents = (0..self.particles.len()).collect();
        if self.temperature < 1.0 {
            let left = 1.0 - self.temperature;
            let (rise, weights) = half_weights(&self.particles.misfits, left);
            self.temperature = if rise == left { 1.0 } else { self.temperature + rise };
            self.parents = resample(&weights, context.stream("resample", 0).random());
            self.particles.descend_from(&self.parents);
            self.ancestors = self.parents.iter().map(|&parent| self.ancestors[parent]).collect();
        }
        let others = self.halves().into_iter().rev();
        for (guide, other) in self.guides.iter_mut().zip(others) {
            // A little of the old guide keeps it of full rank when few particles are distinct.
            let old_share = 1.0 / other.len() as f64;
            let (mean, anomalies) = anomalies(self.particles.points.columns_range(other));
            *guide = Gaussian { mean, factor: blend(&anomalies, &guide.factor, old_share) };
        }
        self.steps = 0;
    }

    /// Whether, in every dimension, the particles are hardly correlated with their parents.
    fn forgotten(&self) -> bool {
        let (_, now) = anomalies(self.particles.points.as_view());
        let (_, then) = anomalies(self.answer.points.select_columns(&self.parents).as_view());
        let limit = 0.05 + 2.0 / (self.particles.len() as f64).sqrt();
        let mut rows = now.row_iter().zip(then.row_iter());
        rows.all(|(now, then)| now.dot(&then) < limit * now.norm() * then.norm())
    }

    fn end_iteration(&mut self, context: &Context, forgotten: bool) -> Result<Step, Error> {
        if forgotten {
            self.ancestors = (0..self.particles.len()).collect();
        }
        let points = self.particles.points.clone();
        let quality = family_quality(&anomalies(points.as_view()).1, &self.ancestors);
        self.answer = Answer { points, temperature: self.temperature, quality };
        let arrived = self.temperature == 1.0 && quality.r_hat < AGREEMENT;
        let step = Step {
            change: quality.error(arrived),
            convergence: arrived.then_some(Convergence::Complete),
            fit: self.particles.end_iteration(context)?,
            scatter: None,
        };
        self.begin_iteration(context);
        Ok(step)
    }
}

/// Systematic resampling. The parents come in order, so a family stays in one half.
fn resample(weights: &[f64], uniform: f64) -> Vec<usize> {
    let count = weights.len();
    let mut parents = Vec::with_capacity(count);
    let mut reached = 0.0;
    for (parent, weight) in weights.iter().enumerate().filter(|&(_, &weight)| weight > 0.0) {
        reached += weight * count as f64;
        parents.resize(((reached + uniform) as usize).min(count), parent);
    }
    // Rounding may leave the weights' sum just short of one.
    parents.resize(count, parents.last().copied().unwrap_or(0));
    parents
}

impl Method for Smc {
    fn ask(&self, context: &Context) -> Result<Points, Error> {
        let mut points = self.particles.points.clone();
        if self.particles.started() {
            let mut rng = context.stream("propose", 0);
            for (guide, half) in self.guides.iter().zip(self.halves()) {
                let noise = standard_normal(&mut rng, points.nrows(), half.len());
                let from = self.particles.points.columns_range(half.clone());
                let to =
                    crank_nicolson(from, &guide.mean, &product(&guide.factor, &noise), self.step);
                points.columns_range_mut(half).copy_from(&to);
            }
        }
        Ok(Points::all_accurate(points))
    }

    fn tell(
        &mut self,
        context: &Context,
        points: &Points,
        residuals: Residuals,
    ) -> Result<Option<Step>, Error> {
        if !self.particles.started() {
            require_survivors(context, &residuals.failed, context.problem.dimension() + 2)?;
            self.particles.start(context, residuals);
            self.begin_iteration(context);
            return Ok(None);
        }
        let count = self.particles.len();
        let moves = self.particles.metropolis(
            context,
            0..count,
            (&points.latent, &residuals),
            self.temperature,
            |particle, from, to| {
                let guide = &self.guides[usize::from(particle >= count / 2)];
                let [from, to] = [from, to].map(|point| guide.coordinates(&point.into_owned()));
                0.5 * (to.norm_squared() - from.norm_squared())
            },
        );
        if context.settings.step.is_none() {
            self.step = (self.step * libm::exp(moves as f64 / count as f64 - ACCEPTANCE)).min(1.0);
        }
        self.steps += 1;
        let forgotten = self.steps >= STEPS.start && self.forgotten();
        (forgotten || self.steps == STEPS.end)
            .then(|| self.end_iteration(context, forgotten))
            .transpose()
    }

    fn estimate(&self, context: &Context) -> Estimate {
        Estimate {
            spread: if self.answer.temperature < 1.0 {
                Spread::Tempered
            } else {
                Spread::PosteriorSamples
            },
            chains: Some(self.answer.quality),
            ..sample_estimate(context, self.answer.points.clone())
        }
    }
}

//! How far an iteration moved the estimate, and whether only noise still moves it.

use std::collections::VecDeque;

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::gaussian::Gaussian;
use crate::{Fit, Settings};

/// The iterations over which drift is told from noise.
const WINDOW: usize = 6;

/// Noise about a fixed point gets √2 steps from where it was a window ago, and drift gets six.
const NET_STEPS: f64 = 1.6;

/// Changes that fall by more than this over half a window are still converging.
const STALLED: f64 = 0.8;

/// Steps longer than this many sds are an unstable iteration, not noise about an answer.
const LARGEST_NOISE: f64 = 1.5;

/// A rounded model creeps across each level step. This many sds a window are not worth waiting for.
const NOISY_DRIFT: f64 = 0.4;

/// The change of an sd's logarithm over a window that a noisy model's slopes explain.
const STEADY_SD: f64 = 0.22;

/// What a filter reports of a finished iteration.
pub(super) struct Iteration {
    pub marginals: Marginals,
    /// [`Gaussian::distance`] from the estimate before, where the covariance has full rank.
    pub change: Option<f64>,
    /// Whether the model was run elsewhere than at the predicted mean.
    pub stepped_back: bool,
    pub fit: Fit,
}

/// The mean and sd of each latent dimension.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Marginals {
    pub mean: DVector<f64>,
    pub sd: DVector<f64>,
}

impl From<&Gaussian> for Marginals {
    fn from(Gaussian { mean, factor }: &Gaussian) -> Self {
        let sd = DVector::from_iterator(mean.len(), factor.row_iter().map(|row| row.norm()));
        Self { mean: mean.clone(), sd }
    }
}

impl Marginals {
    /// The largest difference of a mean or an sd, in sds.
    fn distance(&self, other: &Self) -> f64 {
        let of = |index: usize| {
            let (sd, other_sd) = (self.sd[index], other.sd[index]);
            let shift = (self.mean[index] - other.mean[index]).abs();
            if sd > 0.0 && other_sd > 0.0 {
                // Logarithms add up, so that steady growth shows as drift.
                (shift / sd).max((sd / other_sd).ln().abs())
            } else {
                f64::from(shift > 0.0 || sd != other_sd)
            }
        };
        (0..self.mean.len()).map(of).fold(0.0, f64::max)
    }
}

/// The latest estimates, oldest first, each with the change that led to it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Progress {
    recent: VecDeque<(Marginals, f64)>,
}

impl Progress {
    pub fn new(start: Marginals) -> Self {
        Self { recent: VecDeque::from([(start, 0.0)]) }
    }

    /// Notes an iteration, and returns its change in sds.
    pub fn record(&mut self, marginals: Marginals, change: Option<f64>) -> f64 {
        let before = self.recent.back().map(|(before, _)| before);
        let change = change.or_else(|| Some(marginals.distance(before?))).unwrap_or(f64::MAX);
        if self.recent.len() > WINDOW {
            self.recent.pop_front();
        }
        self.recent.push_back((marginals, change));
        change
    }

    /// Whether the steps have stopped shrinking, and lead nowhere. A model whose own noise is known
    /// to have this whitened norm may take steps as much longer.
    pub fn at_noise_floor(&self, model_noise: f64) -> bool {
        if self.recent.len() <= WINDOW {
            return false;
        }
        let changes = |first: usize| -> f64 {
            self.recent.iter().skip(first).take(WINDOW / 2).map(|(_, change)| change).sum()
        };
        let (step, net) = (self.mean_step(), self.distance(0, WINDOW));
        let leads_nowhere = if model_noise > 0.0 {
            // The scatter of the mean would hide a steady change of the sds.
            let growth = self.recent[WINDOW].0.sd.component_div(&self.recent[0].0.sd);
            net <= (NET_STEPS * step).max(NOISY_DRIFT) && growth.map(f64::ln).amax() <= STEADY_SD
        } else {
            net <= NET_STEPS * step
        };
        leads_nowhere
            && step <= LARGEST_NOISE * model_noise.max(1.0)
            && changes(1 + WINDOW / 2) >= STALLED * changes(1)
    }

    fn distance(&self, from: usize, to: usize) -> f64 {
        self.recent[to].0.distance(&self.recent[from].0)
    }

    /// Over the window, in sds.
    pub fn mean_step(&self) -> f64 {
        let steps = self.recent.len() - 1;
        (0..steps).map(|from| self.distance(from, from + 1)).sum::<f64>() / steps.max(1) as f64
    }

    /// The Polyak-Ruppert average of the means that the window's steps led to.
    pub fn average_mean(&self) -> DVector<f64> {
        let means = self.recent.iter().rev().take(WINDOW).map(|(marginals, _)| &marginals.mean);
        means.clone().sum::<DVector<f64>>() / means.len() as f64
    }
}

/// The discrepancy principle: whitened noise has a mean square of one.
pub(super) fn meets_discrepancy(settings: &Settings, fit: &Fit) -> bool {
    settings.discrepancy.is_some_and(|factor| fit.misfit().sqrt() <= factor)
}

//! The dynamical systems: how each predicts, how it weighs the data, and when it is done.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::gaussian::Gaussian;
use crate::kernel::Evidence;
use crate::problem::LatentPrior;
use crate::{Convergence, Dynamics, Settings, Spread};

/// The time step of the papers' experiments.
pub(crate) const DEFAULT_STEP: f64 = 0.5;

/// The number of transport steps in BKI 4.3.
const DEFAULT_TRANSPORT_STEPS: u64 = 30;

/// A dynamical system, with its options resolved.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum System {
    /// BKI (14)-(18).
    Posterior { step: f64 },
    /// UKI (6) and (42).
    Optimize { alpha: f64 },
    /// BKI (13). `time` is the share of the data's weight applied so far.
    Transport { pace: Pace, time: f64 },
    /// SLIDES.
    Classic { step: f64 },
}

/// How transport divides its unit of time.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) enum Pace {
    Fixed {
        step: f64,
    },
    /// The last of the steps left, if they are limited, takes all the time that remains.
    Adaptive {
        steps_left: Option<u64>,
    },
}

/// The prediction θ ← r + pull (θ - r) + ω about the prior mean r.
pub(crate) struct Prediction {
    pub pull: f64,
    /// What then multiplies the deviations from the mean.
    pub widening: f64,
    /// The sd of ω, in prior sds.
    pub noise: f64,
}

impl Prediction {
    pub fn mean(&self, prior: &LatentPrior, mean: &DVector<f64>) -> DVector<f64> {
        // A mean far nearer zero than the prior's would lose digits on the way there and back.
        if self.pull == 1.0 { mean.clone() } else { &prior.mean + (mean - &prior.mean) * self.pull }
    }

    /// BKI (38), UKI (18).
    pub fn gaussian(&self, prior: &LatentPrior, current: &Gaussian) -> Gaussian {
        let mean = self.mean(prior, &current.mean);
        let factor = &current.factor * (self.pull * self.widening);
        if self.noise == 0.0 {
            return Gaussian { mean, factor };
        }
        let n = mean.len();
        let mut both = factor.resize_horizontally(2 * n, 0.0);
        both.columns_mut(n, n).set_diagonal(&(&prior.sd * self.noise));
        Gaussian::from_wide_factor(mean, &both)
    }
}

impl System {
    /// From settings that have been checked.
    pub fn new(settings: &Settings) -> Self {
        let step = settings.step.unwrap_or(DEFAULT_STEP);
        match settings.dynamics.unwrap_or_default() {
            Dynamics::Posterior => Self::Posterior { step },
            Dynamics::Optimize => Self::Optimize { alpha: settings.alpha.unwrap_or(1.0) },
            Dynamics::Classic => Self::Classic { step },
            Dynamics::Transport => {
                let steps = settings.transport_steps.unwrap_or(DEFAULT_TRANSPORT_STEPS);
                let pace = if settings.adaptive {
                    Pace::Adaptive { steps_left: settings.transport_steps }
                } else {
                    Pace::Fixed { step: settings.step.unwrap_or(1.0 / steps as f64) }
                };
                Self::Transport { pace, time: 0.0 }
            }
        }
    }

    pub fn prediction(&self) -> Prediction {
        let unchanged = Prediction { pull: 1.0, widening: 1.0, noise: 0.0 };
        match *self {
            Self::Posterior { step } => {
                Prediction { widening: (1.0 - step).sqrt().recip(), ..unchanged }
            }
            Self::Optimize { alpha } => {
                Prediction { pull: alpha, noise: (2.0 - alpha * alpha).sqrt(), ..unchanged }
            }
            Self::Transport { .. } | Self::Classic { .. } => unchanged,
        }
    }

    /// The most that this iteration weighs the data: the inverse of the factor on the noise.
    pub fn largest_weight(&self) -> f64 {
        match *self {
            Self::Posterior { step } | Self::Classic { step } => step,
            Self::Optimize { .. } => 0.5,
            Self::Transport { pace: Pace::Fixed { step }, time } => step.min(1.0 - time),
            Self::Transport { pace: Pace::Adaptive { .. }, time } => 1.0 - time,
        }
    }

    /// The weight of this iteration's `data`, which stand for `observed` values. Time moves on.
    pub fn advance(&mut self, data: &Evidence, observed: usize) -> f64 {
        let mut weight = self.largest_weight();
        if let Self::Transport { pace, time } = self {
            if let Pace::Adaptive { steps_left } = pace {
                *steps_left = steps_left.map(|steps| steps.saturating_sub(1));
                if *steps_left != Some(0) {
                    weight = weight.min(misfit_step(data, observed));
                }
            }
            // N steps of 1/N reach 1 only to rounding.
            *time = if 1.0 - *time - weight <= 1e-6 * weight { 1.0 } else { *time + weight };
        }
        weight
    }

    /// All that an analysis takes in: the data, and the prior if it joins them.
    pub fn augment(
        &self,
        data: Evidence,
        weight: f64,
        prior: impl FnOnce() -> Evidence,
    ) -> Evidence {
        match self {
            Self::Posterior { .. } => data.and(&prior()),
            _ => data,
        }
        .weighted(weight)
    }

    /// Whether later iterations make up for a mean that was moved. Transport has no such slack.
    pub fn forgets(&self) -> bool {
        !matches!(self, Self::Transport { .. })
    }

    /// How far the estimate may still be off after an iteration that moved it by `change`.
    pub fn remaining(&self, change: f64) -> f64 {
        match *self {
            // The error shrinks by 1 - step an iteration, so short steps understate it.
            Self::Posterior { step } => change * ((1.0 - step) / step).max(1.0),
            _ => change,
        }
    }

    pub fn convergence(&self) -> Option<Convergence> {
        matches!(self, Self::Transport { time, .. } if *time == 1.0)
            .then_some(Convergence::Complete)
    }

    pub fn spread(&self) -> Spread {
        match self {
            Self::Transport { .. } if self.convergence().is_none() => Spread::Tempered,
            Self::Posterior { .. } | Self::Transport { .. } => Spread::Posterior,
            Self::Optimize { .. } | Self::Classic { .. } => Spread::Search,
        }
    }
}

/// The data misfit controller of Iglesias and Yang: the longest step whose tempered potential has
/// the mean, or the variance, that noise alone would give it.
fn misfit_step(data: &Evidence, observed: usize) -> f64 {
    let (mean, sd) = data.potential_moments();
    let expected = observed as f64 / 2.0;
    (expected / mean).max(expected.sqrt() / sd)
}

//! The time step: long while the model behaves as predicted, and the papers' once steps turn back.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::levenberg_marquardt::Path;
use super::tuning::TIME_STEP;
use crate::filters::DEFAULT_STEP;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct TimeStep {
    /// The time step, unless the mean oscillates.
    longest: f64,
    /// How often the step has turned back without shrinking, since the mean last travelled.
    reversals: u32,
    /// Whether it has at all in that time, even if that seemed needless afterward.
    #[serde(default)]
    pub has_turned: bool,
    /// Whether the last two steps were long and led the same way.
    travelling: bool,
    /// The last iteration's whole step, in latent units.
    last_target: Option<DVector<f64>>,
    /// Whether no misfit judged the last step, so that only its sequel can show an overshoot.
    pub unjudged: bool,
    /// For a noisy model, the number of iterations that the precision is the mean of.
    averaged: Option<f64>,
}

impl TimeStep {
    pub const NEW: Self = Self {
        longest: DEFAULT_STEP,
        reversals: 0,
        has_turned: false,
        travelling: false,
        last_target: None,
        unjudged: false,
        averaged: None,
    };

    /// Whether the model has yet to earn more trust than the published iteration gives it.
    pub fn is_cautious(&self) -> bool {
        self.longest == DEFAULT_STEP
    }

    /// For a noisy model.
    pub fn be_cautious(&mut self) {
        self.longest = DEFAULT_STEP;
    }

    /// After a step that went as predicted.
    pub fn lengthen(&mut self) {
        self.longest = 1.0 - (1.0 - self.longest) * TIME_STEP.confidence;
    }

    /// Leaves all damping to the trust region.
    pub fn release(&mut self) {
        self.longest = 1.0;
    }

    /// Compares the whole step, `target`, with the last. `near` says that it stays among the sigma
    /// points or within what noise explains, and `rough` that misfits cannot judge steps.
    pub fn note(&mut self, target: &Path, scales: &DVector<f64>, near: bool, rough: bool) {
        let latest = target.end.component_mul(scales);
        let Some(before) = self.last_target.replace(latest) else { return };
        let now = target.in_sds(&target.end);
        let before = target.in_sds(&before.component_div(scales));
        let agreement = now.dot(&before) / now.norm_squared().max(before.norm_squared());
        let kept = now.norm() / before.norm();
        if agreement < 0.0 && kept > TIME_STEP.contraction && (self.unjudged || rough) {
            self.reversals = self.reversals.saturating_add(1);
            self.has_turned = true;
        } else if agreement > 0.0 {
            let was_needless = !rough && self.reversals == 1 && kept < TIME_STEP.halved;
            if was_needless || !near {
                self.reversals = 0;
            }
            self.has_turned &= near;
        }
        self.travelling = agreement > TIME_STEP.same_way && !near;
    }

    pub fn for_mean(&self) -> f64 {
        match (self.reversals, self.travelling) {
            (0, true) => self.longest.max(TIME_STEP.travelling),
            (0, false) => self.longest,
            _ => DEFAULT_STEP,
        }
    }

    /// A noisy model's precision is a running mean, since each iteration's slopes scatter. The
    /// earlier precision counts for less as far as the new slopes fall short of `support` for it.
    /// A smooth model has neither, and takes the mean's time step.
    pub fn for_covariance(&mut self, support: Option<f64>) -> Option<f64> {
        let averaged = (self.averaged.unwrap_or(1.0) + 1.0).min(TIME_STEP.most_averaged);
        let step = support
            .map(|support| averaged.recip().max(1.0 - (support / TIME_STEP.ample_support).powi(2)));
        self.averaged = step.map(f64::recip);
        step
    }

    /// Whether the covariance rests on enough iterations to be the answer.
    pub fn has_averaged(&self) -> bool {
        self.averaged.is_none_or(|averaged| averaged >= TIME_STEP.least_averaged)
    }
}

//! How far the model is trusted between searches: what a step may risk, and whether it needs a trial.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::linearization::Linearization;
use super::trust_region::{Move, Search};
use super::tuning::ACCEPTANCE;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Acceptance {
    /// The trust radius: the longest step to try, in scales.
    pub radius: f64,
    /// The lowest misfit at a mean, for as long as misfits have been rough.
    lowest_misfit: Option<f64>,
    /// Whether the last step went as predicted, so that the next needs no trial.
    trusted: bool,
    /// Whether a step among the sigma points has ever been refused.
    #[serde(default)]
    pub was_misled: bool,
}

impl Acceptance {
    pub const NEW: Self =
        Self { radius: f64::MAX, lowest_misfit: None, trusted: false, was_misled: false };

    /// Prepares the first step. Returns whether that needs no damping by the time step: it is exact
    /// for a straight line, and stays near the sigma points if their slopes are poor.
    pub fn open(&mut self, linearization: &Linearization, scales: &DVector<f64>) -> bool {
        self.trusted = linearization.is_linear();
        let is_poor = linearization.reach().min() < ACCEPTANCE.credible_reach;
        if is_poor {
            let axes = linearization.around.factor.diagonal().component_div(scales);
            self.radius = linearization.radius() * axes.max();
        }
        self.trusted || is_poor
    }

    /// Nonmonotone acceptance: the misfit that a step may reach, if misfits are too rough to be
    /// required to fall.
    pub fn ceiling(&mut self, linearization: &Linearization, bi_fidelity: bool) -> Option<f64> {
        let rise = if linearization.is_noisy() {
            Some(ACCEPTANCE.noisy_rise)
        } else {
            bi_fidelity.then_some(ACCEPTANCE.bi_fidelity_rise)
        };
        let lowest = self.lowest_misfit.unwrap_or(f64::MAX).min(linearization.misfit);
        self.lowest_misfit = rise.map(|_| lowest);
        Some(rise? * (lowest + linearization.noise.level))
    }

    pub fn rescale(&mut self, factor: f64) {
        self.lowest_misfit = self.lowest_misfit.map(|lowest| lowest * factor);
    }

    /// Whether a search's first point is to be run alone, before sigma points are spent on it.
    pub fn needs_trial(&self, search: &Search, is_noisy: bool) -> bool {
        !(search.is_interior() || is_noisy || self.trusted && !search.is_damped())
    }

    /// Learns from how a search ended.
    pub fn note(&mut self, chosen: &Move) {
        self.radius = chosen.radius;
        self.was_misled |= chosen.misled;
        self.trusted = chosen.predicted && !chosen.altered;
    }
}

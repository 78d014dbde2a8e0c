//! How far the model is trusted: what a step may risk, and whether it needs a trial.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::cloud::Cloud;
use super::pace::{Heading, Pace};
use super::path::Path;
use super::reading::Reading;
use super::search::{Move, Search};

/// A first cloud whose slopes hold for less than this share of it is no guide to a long step.
const CREDIBLE_REACH: f64 = 0.5;

/// The first step may raise the misfit by this factor. Like the published iteration's, it then
/// often clears a ridge that descent would stop at.
const FIRST_LEAP: f64 = 5.0;

/// A step may raise a noisy model's misfit to this many times the lowest seen.
const NOISY_RISE: f64 = 2.0;

/// The same under bi-fidelity, where the answer is not quite where the misfit is least.
const BI_FIDELITY_RISE: f64 = 1.2;

/// The noise can lower a misfit by about its own norm, and raise another by as much.
pub(super) const SLACK_PER_NOISE: f64 = 2.0;

/// A full step of up to this many sds for each unit of the noise's norm may be only noise.
const STEP_PER_NOISE: f64 = 3.0;

/// What the steps so far have shown.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Caution {
    pub pace: Pace,
    /// The longest step to try, in scales.
    pub radius: f64,
    /// The lowest misfit at a mean, for as long as misfits have been rough.
    lowest_misfit: Option<f64>,
    /// The last iteration's full step.
    last_target: Option<DVector<f64>>,
    /// Whether the last step was taken whole, with no misfit to judge it.
    unchecked: bool,
    /// Whether the last step went as predicted, so that the next needs no trial.
    trusted: bool,
}

impl Caution {
    pub fn new() -> Self {
        Self {
            pace: Pace::new(),
            radius: f64::MAX,
            lowest_misfit: None,
            last_target: None,
            unchecked: false,
            trusted: false,
        }
    }

    /// Chooses the manner of the first step, and returns the misfit that it may reach.
    pub fn open(&mut self, cloud: &Cloud, reading: &Reading, scales: &DVector<f64>) -> f64 {
        self.trusted = reading.is_linear();
        if !self.trusted {
            if reading.reach().min() >= CREDIBLE_REACH {
                return FIRST_LEAP * reading.misfit;
            }
            let axes = cloud.around.factor.diagonal().component_div(scales);
            self.radius = cloud.radius() * axes.max();
        }
        self.pace.release();
        0.0
    }

    /// The misfit that a step may reach, if misfits are too rough to be required to fall.
    pub fn rough_ceiling(&mut self, reading: &Reading, bi_fidelity: bool) -> Option<f64> {
        let rise = if reading.noisy {
            self.pace.be_wary();
            Some(NOISY_RISE)
        } else {
            bi_fidelity.then_some(BI_FIDELITY_RISE)
        };
        let lowest = self.lowest_misfit.unwrap_or(f64::MAX).min(reading.misfit);
        self.lowest_misfit = rise.map(|_| lowest);
        Some(rise? * lowest + SLACK_PER_NOISE * reading.noise)
    }

    /// Tells the pace where the full step leads, and returns its length in posterior sds.
    pub fn note_target(
        &mut self,
        cloud: &Cloud,
        reading: &Reading,
        target: &Path,
        scales: &DVector<f64>,
    ) -> f64 {
        let (now, step) = (target.in_sds(&target.end), target.end.component_mul(scales));
        let (distance, end) = (now.norm(), &cloud.around.mean + &step);
        if let Some(before) = self.last_target.replace(step) {
            let near = cloud.around.coordinates(&end).amax() <= cloud.radius()
                || distance < STEP_PER_NOISE * reading.noise;
            let before = target.in_sds(&before.component_div(scales));
            let rough = self.lowest_misfit.is_some();
            self.pace.note(&Heading { now, before, near, rough }, self.unchecked);
        }
        distance
    }

    /// Whether a search's first point is to be run alone, before sigma points are spent on it.
    pub fn needs_trial(&mut self, search: &Search, reading: &Reading) -> bool {
        let (interior, whole) = (search.is_interior(), !search.is_damped());
        self.unchecked = interior && whole;
        !(interior || reading.noisy || self.trusted && whole)
    }

    /// Learns from how a search ended.
    pub fn note_move(&mut self, chosen: &Move) {
        self.radius = chosen.radius;
        self.trusted = chosen.predicted && !chosen.altered;
        if chosen.predicted {
            self.pace.lengthen();
        }
    }
}

//! Finding a move of the mean that the model bears out.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::objective::misfit;
use super::origin::Origin;
use crate::Error;
use crate::problem::LatentPrior;

/// The shares of the predicted fall in the squared misfit that make a step acceptable, fair and
/// good.
const ACCEPTABLE: f64 = 0.05;
const FAIR: f64 = 0.25;
const GOOD: f64 = 0.5;

/// When a fall is as predicted to within this share, the failed runs before it are put down to
/// chance, not to the step's length.
const EXACT: f64 = 0.01;

/// What the radius is divided by after a step that is refused, and multiplied by after a good one.
const SHRINK: f64 = 3.0;
const GROW: f64 = 2.0;

/// The most corrections of one step, and the longest, as a share of the step.
const CORRECTIONS: u32 = 2;
const LONGEST_CORRECTION: f64 = 0.25;

/// After this many refused steps the mean stays where it was. Every third shrinks the faster.
const REFUSALS: i32 = 8;

/// A step that has been run.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Trial {
    step: DVector<f64>,
    residual: DVector<f64>,
    /// The share of the predicted fall that came about.
    gain: f64,
}

/// Where a search ended.
pub(super) struct Move {
    pub mean: DVector<f64>,
    /// The residual there, unless the search gave up.
    pub residual: Option<DVector<f64>>,
    /// The longest step that the next search tries.
    pub radius: f64,
    /// Whether the first step tried went as predicted.
    pub predicted: bool,
    /// Whether the step was damped or corrected.
    pub altered: bool,
}

/// A trust-region search, with second-order corrections.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Search {
    origin: Origin,
    radius: f64,
    /// The radius before any refusal.
    first_radius: f64,
    /// The step on the path, and its damping.
    step: DVector<f64>,
    damping: f64,
    /// Added to the step, to follow a curved valley.
    correction: DVector<f64>,
    corrections: u32,
    /// The best run of this step and its corrections.
    best: Option<Trial>,
    refusals: i32,
    /// Whether the model worked at a refused step, which shows the radius to be too long.
    overshot: bool,
}

impl Search {
    pub fn new(origin: Origin, radius: f64) -> Result<Self, Error> {
        let step = origin.path.end.clone();
        let mut search = Self {
            correction: DVector::zeros(step.len()),
            origin,
            radius,
            first_radius: radius,
            step,
            damping: 0.0,
            corrections: 0,
            best: None,
            refusals: 0,
            overshot: false,
        };
        if search.step.norm() > radius && !search.is_interior() {
            let spectrum = search.origin.path.spectrum()?;
            (search.step, search.damping) = spectrum.step(radius);
            // No step needs to be shorter than the sigma points reach.
            loop {
                let (step, damping) = spectrum.step(GROW * search.radius);
                if search.damping == 0.0 || !search.origin.contains(&step) {
                    break;
                }
                (search.step, search.damping, search.radius) =
                    (step, damping, GROW * search.radius);
            }
        }
        Ok(search)
    }

    /// The point to run.
    pub fn point(&self) -> DVector<f64> {
        self.origin.after(&(&self.step + &self.correction))
    }

    /// Whether the step stays among the sigma points. It is then interpolation, and taken whatever
    /// its misfit, which at that scale may be noise, roughness or the other model's slope.
    pub fn is_interior(&self) -> bool {
        self.origin.contains(&self.step)
    }

    pub fn is_damped(&self) -> bool {
        self.damping > 0.0
    }

    /// Takes the residual at [`point`](Self::point), or `None` if the run failed. Returns `None`
    /// if another point is to be run. With `settle`, an acceptable step is not corrected.
    pub fn tell(
        &mut self,
        prior: &LatentPrior,
        residual: Option<DVector<f64>>,
        settle: bool,
    ) -> Result<Option<Move>, Error> {
        if let Some(residual) = residual {
            let misfit = misfit(prior, &self.point(), &residual);
            let gain = self.origin.gain(&self.step, misfit);
            let trial = Trial { step: &self.step + &self.correction, residual, gain };
            if self.corrections == 0 {
                let lenient = self.refusals == 0 || self.origin.rough;
                let tolerated = lenient && misfit < self.origin.ceiling;
                if self.is_interior() || tolerated && (settle || gain < ACCEPTABLE) {
                    // The misfit did not judge this step, so it does not shorten the next.
                    let gain = if self.is_damped() { 1.0 } else { gain.max(FAIR) };
                    return Ok(Some(self.finish(trial, gain)));
                }
            }
            if self.best.as_ref().is_none_or(|best| gain > best.gain) {
                let wanted = gain < if settle { ACCEPTABLE } else { GOOD };
                let correction = if wanted { self.correction_after(&trial)? } else { None };
                self.best = Some(trial);
                if let Some(correction) = correction {
                    (self.correction, self.corrections) = (correction, self.corrections + 1);
                    return Ok(None);
                }
            }
        }
        match self.best.take() {
            Some(best) if best.gain >= ACCEPTABLE => {
                let gain = best.gain;
                Ok(Some(self.finish(best, gain)))
            }
            best => self.refuse(best.is_some()),
        }
    }

    /// The step that cancels the part of the trial's residual that the slopes did not predict.
    fn correction_after(&self, trial: &Trial) -> Result<Option<DVector<f64>>, Error> {
        let outputs = self.origin.outputs.as_ref().filter(|_| self.corrections < CORRECTIONS);
        let Some(outputs) = outputs else { return Ok(None) };
        let gradient = outputs.surprise(&trial.step, &trial.residual);
        let longest = LONGEST_CORRECTION * self.step.norm();
        Ok(Some(self.origin.path.spectrum()?.response(&gradient, self.damping, longest)))
    }

    fn refuse(&mut self, overshot: bool) -> Result<Option<Move>, Error> {
        self.radius = self.step.norm() / SHRINK.powi(1 + self.refusals / 3);
        self.refusals += 1;
        self.overshot |= overshot;
        if self.refusals == REFUSALS || self.radius < f64::MIN_POSITIVE.sqrt() {
            return Ok(Some(Move {
                mean: self.origin.interior.mean.clone(),
                residual: None,
                radius: self.radius.max(f64::EPSILON),
                predicted: false,
                altered: true,
            }));
        }
        (self.step, self.damping) = self.origin.path.spectrum()?.step(self.radius);
        self.correction.fill(0.0);
        self.corrections = 0;
        Ok(None)
    }

    fn finish(&self, trial: Trial, gain: f64) -> Move {
        let length = self.step.norm();
        let radius = if gain < FAIR {
            length / GROW
        } else if !self.overshot && self.refusals > 0 && (trial.gain - 1.0).abs() < EXACT {
            self.first_radius.max(GROW * length)
        } else if gain >= GOOD && !self.overshot {
            self.radius.max(GROW * length)
        } else {
            self.radius
        };
        let first = !self.overshot && self.corrections == 0;
        Move {
            mean: self.origin.after(&trial.step),
            residual: Some(trial.residual),
            radius,
            predicted: first && (trial.gain >= GOOD || self.is_interior()),
            altered: self.is_damped() || !first,
        }
    }
}

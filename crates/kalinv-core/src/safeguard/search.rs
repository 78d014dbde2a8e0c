//! Finding a move of the mean that the model bears out.

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::objective::misfit;
use super::path::Path;
use crate::Error;
use crate::filters::Gaussian;
use crate::kernel::Evidence;
use crate::problem::LatentPrior;

/// The shares of the predicted fall in the squared misfit that make a step acceptable, fair and
/// good.
const ACCEPTABLE: f64 = 0.05;
const FAIR: f64 = 0.25;
const GOOD: f64 = 0.75;

/// What the radius is divided by after a step that is refused, and multiplied by after a good one.
const SHRINK: f64 = 3.0;
const GROW: f64 = 2.0;

/// The most corrections of one step, and the longest, as a share of the step.
const CORRECTIONS: u32 = 2;
const LONGEST_CORRECTION: f64 = 0.75;

/// After this many refused steps the mean stays where it was.
const REFUSALS: u32 = 12;

/// What is known at the point that the search starts from. Steps are in units of `scales`.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Origin {
    /// The point, and as its unit ball the steps that stay among the sigma points.
    pub interior: Gaussian,
    pub scales: DVector<f64>,
    pub path: Path,
    /// The linear model of the misfit.
    pub model: Evidence,
    pub misfit: f64,
    /// How much noise may add to a misfit.
    pub slack: f64,
    /// A misfit below this is accepted, however poorly it was predicted.
    pub ceiling: f64,
    /// Whether the ceiling holds for damped steps too.
    pub rough: bool,
    /// What a correction needs. Without it there is none.
    pub outputs: Option<Outputs>,
}

/// The linear model of the whitened outputs, and the weight that the path gave them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Outputs {
    pub residual: DVector<f64>,
    /// m × n.
    pub slopes: DMatrix<f64>,
    pub time_step: f64,
}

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
    /// The step on the path, and its damping.
    step: DVector<f64>,
    damping: f64,
    /// Added to the step, to follow a curved valley.
    correction: DVector<f64>,
    corrections: u32,
    /// The best run of this step and its corrections.
    best: Option<Trial>,
    refusals: u32,
    /// Whether the model worked at a refused step, which shows the radius to be too long.
    overshot: bool,
}

impl Search {
    pub fn new(origin: Origin, radius: f64) -> Result<Self, Error> {
        let step = origin.path.end().clone();
        let mut search = Self {
            correction: DVector::zeros(step.len()),
            origin,
            radius,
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
        let Some(Outputs { residual, slopes, time_step }) = outputs else { return Ok(None) };
        let surprise = &trial.residual - residual - linalg::apply(slopes, trial.step.as_slice());
        let gradient = linalg::apply(transposed(slopes), surprise.as_slice()) * *time_step;
        let correction = self.origin.path.spectrum()?.response(&gradient, self.damping);
        Ok((correction.norm() <= LONGEST_CORRECTION * self.step.norm()).then_some(correction))
    }

    fn refuse(&mut self, overshot: bool) -> Result<Option<Move>, Error> {
        self.refusals += 1;
        self.overshot |= overshot;
        self.radius = self.step.norm() / SHRINK;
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

impl Origin {
    fn after(&self, step: &DVector<f64>) -> DVector<f64> {
        &self.interior.mean + step.component_mul(&self.scales)
    }

    fn contains(&self, step: &DVector<f64>) -> bool {
        self.interior.coordinates(&self.after(step)).norm() <= 1.0
    }

    /// The share of the fall predicted for `step` that a run with this misfit achieves.
    fn gain(&self, step: &DVector<f64>, misfit: f64) -> f64 {
        let change = linalg::apply(&self.model.sensitivity, step.as_slice());
        let predicted = -change.dot(&(&self.model.residual * 2.0 + &change));
        let actual = self.misfit.powi(2) - (misfit - self.slack).max(0.0).powi(2);
        actual / predicted.max(f64::MIN_POSITIVE)
    }
}

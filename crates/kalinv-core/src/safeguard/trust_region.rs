//! The trust-region search for a move of the mean that the model bears out.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::origin::Origin;
use super::tuning::TRUST_REGION;
use crate::Error;
use crate::figure::figure;
use crate::method::Context;

/// A step that has been run.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Trial {
    step: DVector<f64>,
    residual: DVector<f64>,
    /// [`Origin::gain`].
    gain: f64,
}

/// Where a search ended.
pub(super) struct Move {
    pub mean: DVector<f64>,
    /// The residual there, unless the search gave up.
    pub residual: Option<DVector<f64>>,
    /// The longest step that the next search tries.
    pub radius: f64,
    /// Whether the step went as predicted. A [`Search`] says so only of the first that it tries.
    pub predicted: bool,
    /// Whether the step was damped or corrected.
    pub altered: bool,
    /// Whether a step before it stayed among the sigma points, and yet led far uphill.
    pub misled: bool,
}

impl Move {
    /// Of a search that gave up at this radius.
    pub fn nowhere(origin: &Origin, radius: f64) -> Self {
        Self {
            mean: origin.interior.mean.clone(),
            residual: None,
            radius: radius.max(f64::EPSILON),
            predicted: false,
            altered: true,
            misled: false,
        }
    }
}

/// The step that a search of either kind has ended with.
pub(super) struct Taken {
    pub length: f64,
    /// [`Origin::gain`].
    pub gain: f64,
    pub is_unjudged: bool,
    pub is_damped: bool,
    /// Whether the model worked at a step that was refused before it.
    pub overshot: bool,
}

impl Taken {
    /// From the radius that the search began with, and the one that refusals have left.
    pub fn next_radius(&self, first: f64, left: f64) -> f64 {
        // A misfit that did not judge the step does not shorten the next.
        let gain = match (self.is_unjudged, self.is_damped) {
            (false, _) => self.gain,
            (true, true) => 1.0,
            (true, false) => self.gain.max(TRUST_REGION.fair_gain),
        };
        if gain < TRUST_REGION.fair_gain {
            self.length / TRUST_REGION.grow
        } else if gain < TRUST_REGION.good_gain || self.overshot {
            left
        } else {
            let failed_by_chance = (self.gain - 1.0).abs() < TRUST_REGION.exact_gain;
            let held = if failed_by_chance { first.max(left) } else { left };
            held.max(TRUST_REGION.grow * self.length)
        }
    }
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
    refusals: u32,
    /// Whether the model worked at a refused step, which shows the radius to be too long.
    overshot: bool,
    /// How many steps along an edge have been tried, if this is one.
    held: usize,
    /// [`Move::misled`].
    #[serde(default)]
    misled: bool,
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
            held: 0,
            misled: false,
        };
        if search.step.norm() > radius && !search.is_interior() {
            let spectrum = search.origin.path.spectrum()?;
            (search.step, search.damping) = spectrum.step(radius);
            // No step needs to be shorter than the sigma points reach.
            loop {
                let (step, damping) = spectrum.step(TRUST_REGION.grow * search.radius);
                if search.damping == 0.0 || !search.origin.contains(&step) {
                    break;
                }
                (search.step, search.damping, search.radius) =
                    (step, damping, TRUST_REGION.grow * search.radius);
            }
        }
        Ok(search)
    }

    /// Of a search that has been told nothing: its origin, its radius, and its step with the damping.
    pub fn into_start(self) -> (Origin, f64, (DVector<f64>, f64)) {
        (self.origin, self.radius, (self.step, self.damping))
    }

    /// The point that it started from.
    pub fn origin(&self) -> &DVector<f64> {
        &self.origin.interior.mean
    }

    /// The point to run.
    pub fn point(&self) -> DVector<f64> {
        self.origin.after(&(&self.step + &self.correction))
    }

    /// Whether the step stays among the sigma points. It is then interpolation, and needs no trial.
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
        context: &Context,
        residual: Option<DVector<f64>>,
        settle: bool,
    ) -> Result<Option<Move>, Error> {
        let (prior, before) = (context.problem.prior(), self.origin.misfit);
        let run = residual.map(|residual| (prior.misfit(&self.point(), residual.norm()), residual));
        let run = run.filter(|(misfit, _)| self.origin.is_credible(&self.step, *misfit));
        if run.is_none() {
            context.note("the model failed at the new mean");
        }
        if let Some((misfit, residual)) = run {
            let gain = self.origin.gain(&self.step, misfit);
            context.note(format!(
                "the step takes the norm of the residual from {} to {}, {}",
                figure(before),
                figure(misfit),
                match gain.abs() < 1e100 {
                    true => format!("a gain ratio of {}", figure(gain)),
                    false => "where no fall was predicted".into(),
                }
            ));
            let trial = Trial { step: &self.step + &self.correction, residual, gain };
            if self.corrections == 0 {
                let tolerated = self.origin.ceiling.is_some_and(|ceiling| misfit < ceiling);
                if self.origin.excuses(&self.step, misfit, self.refusals)
                    || tolerated && (settle || gain < TRUST_REGION.acceptable_gain)
                {
                    context.note("step taken unjudged: at its scale the misfit need not fall");
                    return Ok(Some(self.finish(trial, true)));
                }
                self.misled |= self.is_interior();
            }
            if self.best.as_ref().is_none_or(|best| gain > best.gain) {
                let wanted = gain
                    < if settle { TRUST_REGION.acceptable_gain } else { TRUST_REGION.good_gain };
                let correction = if wanted { self.correction_after(&trial)? } else { None };
                self.best = Some(trial);
                if let Some(correction) = correction {
                    context.note("step corrected to second order");
                    (self.correction, self.corrections) = (correction, self.corrections + 1);
                    return Ok(None);
                }
            }
        }
        match self.best.take() {
            Some(best) if best.gain >= TRUST_REGION.acceptable_gain => {
                context.note("step accepted");
                Ok(Some(self.finish(best, false)))
            }
            best => self.refuse(context, best.is_some()),
        }
    }

    /// The step that cancels the part of the trial's residual that the slopes did not predict.
    fn correction_after(&self, trial: &Trial) -> Result<Option<DVector<f64>>, Error> {
        let outputs =
            self.origin.outputs.as_ref().filter(|_| self.corrections < TRUST_REGION.corrections);
        let Some(outputs) = outputs else { return Ok(None) };
        let gradient = outputs.surprise(&trial.step, &trial.residual);
        let longest = TRUST_REGION.longest_correction * self.step.norm();
        Ok(Some(self.origin.path.spectrum()?.response(&gradient, self.damping, longest)))
    }

    fn refuse(&mut self, context: &Context, overshot: bool) -> Result<Option<Move>, Error> {
        self.correction.fill(0.0);
        self.corrections = 0;
        if self.held == 0 {
            let cuts = 1 + self.refusals / TRUST_REGION.refusals_per_cut;
            self.radius = self.step.norm() / TRUST_REGION.shrink.powi(cuts as i32);
            self.overshot |= overshot;
        }
        if self.try_along_edge(context) {
            return Ok(None);
        }
        self.refusals += 1;
        if self.refusals == TRUST_REGION.refusals || self.radius < f64::MIN_POSITIVE.sqrt() {
            context.note("no step was accepted, so the mean stays");
            return Ok(Some(Move::nowhere(&self.origin, self.radius)));
        }
        context.note(format!("step refused: the trust radius shrinks to {}", figure(self.radius)));
        (self.step, self.damping) = self.origin.path.spectrum()?.step(self.radius);
        Ok(None)
    }

    /// Once only failures have refused several steps, tries steps that hold one parameter still:
    /// those that were to move most, in turn.
    fn try_along_edge(&mut self, context: &Context) -> bool {
        let turn = std::mem::take(&mut self.held);
        let is_due = !self.overshot && self.refusals + 1 == TRUST_REGION.failures_at_edge;
        let along_edge = is_due.then(|| self.origin.along_edge(turn, self.first_radius));
        let Some((dimension, step)) = along_edge.flatten() else { return false };
        let name = &context.problem.latent_names()[dimension];
        context.note(format!("steps keep failing, so {name} is held still"));
        (self.step, self.damping, self.held) = (step, f64::MIN_POSITIVE, turn + 1);
        true
    }

    fn finish(&self, trial: Trial, is_unjudged: bool) -> Move {
        let (length, is_damped, overshot) = (self.step.norm(), self.is_damped(), self.overshot);
        let taken = Taken { length, gain: trial.gain, is_unjudged, is_damped, overshot };
        let first = !self.overshot && self.corrections == 0;
        Move {
            mean: self.origin.after(&trial.step),
            residual: Some(trial.residual),
            radius: taken.next_radius(self.first_radius, self.radius),
            predicted: first && (trial.gain >= TRUST_REGION.good_gain || self.is_interior()),
            altered: self.is_damped() || !first,
            misled: self.misled,
        }
    }
}

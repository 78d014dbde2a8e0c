//! The search for a move of the mean under `prefer = "fewer_rounds"`: several steps in each round.
//!
//! The likeliest step, the *lead*, is run with its sigma points. The others are there for when it is
//! refused, or far outdone.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::landmark::Landmark;
use super::levenberg_marquardt::Spectrum;
use super::origin::Origin;
use super::trust_region::{Move, Search, Taken};
use super::tuning::{FAN, OUTLIERS, TRUST_REGION};
use crate::Error;
use crate::figure::figure;
use crate::method::Context;

/// A step to run.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Candidate {
    /// On the path, with this damping.
    step: DVector<f64>,
    damping: f64,
    /// The step with its correction.
    corrected: DVector<f64>,
}

/// A step that has been run.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Tried {
    candidate: Candidate,
    residual: DVector<f64>,
    misfit: f64,
    /// [`Origin::gain`].
    gain: f64,
}

/// How a round ended.
pub(super) enum Verdict {
    /// The sigma points stand around the next mean.
    Lead(Move),
    Elsewhere(Move),
    /// There are new steps to run.
    Again,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Fan {
    origin: Origin,
    /// The trust radius that it began with.
    radius: f64,
    /// The lead, then the others.
    candidates: Vec<Candidate>,
    /// The best acceptable step so far.
    best: Option<Tried>,
    /// The length of the shortest step so far.
    shortest: f64,
    /// Rounds that did not end the search.
    refusals: u32,
    /// Whether the model worked at a refused lead, which shows the radius to be too long.
    overshot: bool,
    /// [`Move::misled`].
    #[serde(default)]
    misled: bool,
}

impl Candidate {
    fn new((step, damping): (DVector<f64>, f64)) -> Self {
        Self { corrected: step.clone(), step, damping }
    }
}

impl Fan {
    /// In one round: the lead, the same without its correction, and the longer and shorter ones.
    pub const MOST_STEPS: usize = 2 + FAN.longer + FAN.shorter;

    /// Leads with the first step of `search`, by itself if it is `safe`. The mean before this one,
    /// `behind`, shows how the valley bends.
    pub fn new(
        context: &Context,
        search: Search,
        safe: bool,
        behind: Option<Landmark>,
    ) -> Result<Self, Error> {
        let (origin, radius, first) = search.into_start();
        let length = first.0.norm();
        let candidates = vec![Candidate::new(first)];
        let mut fan = Self {
            origin,
            radius,
            candidates,
            best: None,
            shortest: length,
            refusals: 0,
            overshot: false,
            misled: false,
        };
        if safe {
            return Ok(fan);
        }
        let spectrum = fan.origin.path.spectrum()?;
        for _ in 0..FAN.longer {
            let Some(last) = fan.candidates.last().filter(|last| last.damping > 0.0) else { break };
            fan.candidates.push(Candidate::new(spectrum.step(FAN.ratio * last.step.norm())));
        }
        fan.add_shorter(&spectrum, FAN.shorter_ratio);
        if let Some(behind) = behind {
            let (back, residual) = behind.seen_from(context, &fan.origin);
            fan.anticipate(&spectrum, &back, &residual);
        }
        Ok(fan)
    }

    /// The point that it started from.
    pub fn origin(&self) -> &DVector<f64> {
        &self.origin.interior.mean
    }

    /// The points to run, the lead first.
    pub fn points(&self) -> impl ExactSizeIterator<Item = DVector<f64>> {
        self.candidates.iter().map(|candidate| self.origin.after(&candidate.corrected))
    }

    pub fn lead(&self) -> DVector<f64> {
        self.origin.after(&self.candidates[0].corrected)
    }

    fn add_shorter(&mut self, spectrum: &Spectrum, ratio: f64) {
        for _ in 0..FAN.shorter {
            self.shortest = (self.shortest / ratio).max(f64::MIN_POSITIVE.sqrt());
            self.candidates.push(Candidate::new(spectrum.step(self.shortest)));
        }
    }

    /// Corrects the steps before they are run. What the slopes miss on the way back to the last mean,
    /// they will miss on the way on, by the square of the distance.
    fn anticipate(&mut self, spectrum: &Spectrum, back: &DVector<f64>, residual: &DVector<f64>) {
        let Some(outputs) = &self.origin.outputs else { return };
        let gradient = outputs.surprise(back, residual);
        let plain = self.candidates[0].clone();
        for Candidate { step, damping, corrected } in &mut self.candidates {
            let share = step.dot(back) / back.norm_squared();
            let longest = TRUST_REGION.longest_correction * step.norm();
            let correction = spectrum.response(&(&gradient * share.powi(2)), *damping, longest);
            // The last mean may be this one, or all but.
            if correction.norm().is_finite() {
                *corrected += correction;
            }
        }
        if plain.corrected != self.candidates[0].corrected {
            self.candidates.push(plain);
        }
    }

    /// Takes the residual at each of [`points`](Self::points), or `None` where the run failed.
    pub fn tell(
        &mut self,
        context: &Context,
        residuals: Vec<Option<DVector<f64>>>,
    ) -> Result<Verdict, Error> {
        let runs: Vec<Option<Tried>> = (std::mem::take(&mut self.candidates).into_iter())
            .zip(residuals)
            .map(|(candidate, residual)| self.judge(context, candidate, residual?))
            .collect();
        let describe = |run: &Option<Tried>| match run {
            Some(run) => {
                format!(
                    "{} at a length of {}",
                    figure(run.misfit),
                    figure(run.candidate.step.norm())
                )
            }
            None => "a failure".into(),
        };
        context.note(format!(
            "the steps take the norm of the residual from {} to {}",
            figure(self.origin.misfit),
            runs.iter().map(describe).collect::<Vec<_>>().join(", ")
        ));
        for run in runs.iter().flatten() {
            self.misled |= self.origin.contains(&run.candidate.step) && !self.is_unjudged(run);
            if self.is_acceptable(run)
                && self.best.as_ref().is_none_or(|best| run.misfit < best.misfit)
            {
                self.best = Some(run.clone());
            }
        }
        if let Some(lead) = runs[0].as_ref().filter(|lead| self.is_worth_keeping(lead)) {
            context.note("the step that was run with its sigma points is taken");
            return Ok(Verdict::Lead(self.finish(lead)));
        }
        self.overshot |= runs[0].is_some();
        self.refusals += 1;
        self.follow_up(context, runs.into_iter().flatten().collect())
    }

    fn judge(
        &self,
        context: &Context,
        candidate: Candidate,
        residual: DVector<f64>,
    ) -> Option<Tried> {
        let point = self.origin.after(&candidate.corrected);
        let misfit = context.problem.prior().misfit(&point, residual.norm());
        let gain = self.origin.gain(&candidate.step, misfit);
        self.origin.is_credible(&candidate.step, misfit).then_some(Tried {
            candidate,
            residual,
            misfit,
            gain,
        })
    }

    /// Whether the misfit need not fall at this step's scale.
    fn is_unjudged(&self, run: &Tried) -> bool {
        self.origin.excuses(&run.candidate.step, run.misfit, self.refusals)
            || self.origin.ceiling.is_some_and(|ceiling| run.misfit < ceiling)
    }

    fn is_acceptable(&self, run: &Tried) -> bool {
        run.gain >= TRUST_REGION.acceptable_gain || self.is_unjudged(run)
    }

    /// Another step would need a round for its sigma points, in which the lead could take its next.
    fn is_worth_keeping(&self, lead: &Tried) -> bool {
        let fall = |run: &Tried| ((1.0 + self.origin.misfit) / (1.0 + run.misfit)).ln();
        let is_outdone = |best: &Tried| fall(lead) < FAN.worth_keeping * fall(best);
        self.is_unjudged(lead)
            || self.is_acceptable(lead) && !self.best.as_ref().is_some_and(is_outdone)
    }

    /// After a refused lead: corrections of the `runs` that promise most, and shorter steps.
    fn follow_up(&mut self, context: &Context, runs: Vec<Tried>) -> Result<Verdict, Error> {
        let spectrum = self.origin.path.spectrum()?;
        let mut corrected: Vec<(Candidate, f64)> =
            runs.iter().filter_map(|run| self.correct(context, &spectrum, run)).collect();
        corrected.sort_by(|a, b| a.1.total_cmp(&b.1));
        let to_beat = self.best.as_ref().map_or(self.origin.misfit, |best| best.misfit);
        let is_promising = self.refusals <= TRUST_REGION.corrections
            && corrected.first().is_some_and(|(candidate, misfit)| {
                *misfit < to_beat
                    && self.origin.gain(&candidate.step, *misfit) >= TRUST_REGION.acceptable_gain
            });
        if let Some(best) = self.best.as_ref().filter(|_| !is_promising) {
            context.note("the best step is taken, and needs sigma points of its own");
            return Ok(Verdict::Elsewhere(self.finish(best)));
        }
        if self.refusals >= FAN.refusals {
            context.note("no step was accepted, so the mean stays");
            return Ok(Verdict::Elsewhere(Move::nowhere(&self.origin, self.shortest)));
        }
        let corrected = corrected.into_iter().map(|(candidate, _)| candidate);
        if is_promising {
            context.note("steps corrected to second order");
            self.candidates.extend(corrected.take(FAN.corrected));
        }
        if self.best.is_none() {
            context.note("shorter steps are tried");
            self.add_shorter(&spectrum, TRUST_REGION.shrink.powi(self.refusals as i32));
        }
        if runs.iter().all(|run| run.misfit > OUTLIERS.one_sided * (1.0 + self.origin.misfit)) {
            self.add_along_edge(context);
        }
        Ok(Verdict::Again)
    }

    /// The step that cancels what the slopes did not predict of a run, and the misfit expected there.
    fn correct(
        &self,
        context: &Context,
        spectrum: &Spectrum,
        run: &Tried,
    ) -> Option<(Candidate, f64)> {
        let outputs = self.origin.outputs.as_ref()?;
        let Candidate { step, damping, corrected } = run.candidate.clone();
        let gradient = outputs.surprise(&corrected, &run.residual);
        let longest = TRUST_REGION.longest_correction * step.norm();
        let next = &step + spectrum.response(&gradient, damping, longest);
        let shift = &next - &corrected;
        let change = outputs.change(&shift);
        // The slopes are those of the origin, and err by about the share that the step has bent.
        let doubt = change.norm() * (&next - &step).norm() / step.norm();
        let norm = (&run.residual + change).norm().hypot(doubt);
        let misfit = context.problem.prior().misfit(&self.origin.after(&next), norm);
        misfit.is_finite().then_some((Candidate { step, damping, corrected: next }, misfit))
    }

    /// Where every step fails or gives a marker, the mean may stand at the edge of where the model
    /// works.
    fn add_along_edge(&mut self, context: &Context) {
        let room = Self::MOST_STEPS.saturating_sub(self.candidates.len());
        let steps = (0..room).map_while(|turn| self.origin.along_edge(turn, self.radius));
        for (dimension, step) in steps {
            let name = &context.problem.latent_names()[dimension];
            context.note(format!("steps keep failing, so one holds {name} still"));
            self.candidates.push(Candidate::new((step, f64::MIN_POSITIVE)));
        }
    }

    fn finish(&self, run: &Tried) -> Move {
        let Candidate { step, damping, corrected } = &run.candidate;
        let taken = Taken {
            length: step.norm(),
            gain: run.gain,
            is_unjudged: self.is_unjudged(run),
            is_damped: *damping > 0.0,
            overshot: self.overshot,
        };
        let left = if self.refusals == 0 { self.radius } else { taken.length };
        Move {
            mean: self.origin.after(corrected),
            residual: Some(run.residual.clone()),
            radius: taken.next_radius(self.radius, left),
            predicted: run.gain >= TRUST_REGION.good_gain || self.origin.contains(step),
            altered: *damping > 0.0 || self.overshot,
            misled: self.misled,
        }
    }
}

//! The safeguarded iteration: which batch comes next, and what it changes.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::cloud::Cloud;
use super::pace::{Heading, Pace};
use super::path::Path;
use super::reading::Reading;
use super::runs::{Runs, Sample, single};
use super::search::{Move, Origin, Outputs, Search};
use super::slopes;
use super::update::Update;
use crate::filters::{Gaussian, check_options};
use crate::method::{Anchor, Context, Method, Points, Residuals, Step};
use crate::{Convergence, Dynamics, Error, Estimate, Fit, MethodName, Settings, Spread};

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
const SLACK_PER_NOISE: f64 = 2.0;

/// A full step of up to this many sds for each unit of the noise's norm may be only noise.
const STEP_PER_NOISE: f64 = 3.0;

/// The most slopes kept for corrections, since they double the memory and enter checkpoints.
const MOST_SLOPES: usize = 1 << 21;

/// `uki` under the `posterior` dynamics, with step control.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Safeguarded {
    /// The answer as of the last whole iteration.
    estimate: Gaussian,
    cloud: Cloud,
    stage: Stage,
    pace: Pace,
    /// The longest step to try, in scales.
    radius: f64,
    /// The last [`Reading::noise`].
    noise: f64,
    /// The lowest misfit at a mean, for as long as misfits have been rough.
    lowest_misfit: Option<f64>,
    /// The last iteration's full step, and whether it was taken with no misfit to judge it.
    last_target: Option<(DVector<f64>, bool)>,
    /// Whether the last step went as predicted, so that the next needs no trial.
    trusted: bool,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
enum Stage {
    /// The runs on the cloud. A step that had no trial is judged by the run at their mean.
    Cloud { runs: Runs, unjudged: Option<Search> },
    /// One run at a proposed mean, which may be all that an iteration still waits for.
    Trial { search: Search, waiting: Option<Outcome> },
}

/// An iteration's result, but for the mean.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Outcome {
    factor: DMatrix<f64>,
    step: Step,
}

impl Safeguarded {
    pub fn new(context: &Context) -> Result<Self, Error> {
        check_options(context.problem, context.settings)?;
        let prior = context.problem.prior();
        let estimate = Gaussian::independent(&prior.start, &prior.start_sd);
        Ok(Self {
            cloud: Cloud::first(
                context.settings.sigma_points.unwrap_or_default().into(),
                &estimate,
            ),
            estimate,
            stage: Stage::Cloud { runs: Runs::new(None), unjudged: None },
            pace: Pace::new(),
            radius: f64::MAX,
            noise: 0.0,
            lowest_misfit: None,
            last_target: None,
            trusted: false,
        })
    }

    /// Whether these settings run here, not as a plain filter.
    pub fn serves(settings: &Settings) -> bool {
        settings.name == MethodName::Uki
            && settings.dynamics.unwrap_or_default() == Dynamics::Posterior
            && settings.safeguard != Some(false)
    }

    /// Updates the Gaussian from a cloud's runs, and starts the search for its mean.
    fn analyse(&mut self, context: &Context, sample: Sample) -> Result<Option<Step>, Error> {
        let (problem, prior) = (context.problem, context.problem.prior());
        let reading = Reading::new(prior, &self.cloud, &sample, self.noise);
        let update = Update::new(problem, &self.cloud, &reading)?;
        let bi_fidelity = context.settings.bi_fidelity.is_some();
        let rough = reading.noisy || bi_fidelity;
        let ceiling = self.ceiling(context, &reading, &update.scales);
        self.noise = reading.noise;

        let wary = self.pace.is_wary();
        let target = update.target(prior, wary)?;
        let distance = self.note_heading(&target, &update.scales, rough);
        let time_step = context.settings.step.unwrap_or_else(|| self.pace.time_step());
        let (path, factor) = update.advance(prior, &self.estimate, time_step, wary)?;

        let residual = sample.residuals.column(0).into_owned();
        // Under bi-fidelity a correction would cost a run of the expensive model.
        let correctable = !bi_fidelity && problem.observed() * problem.dimension() <= MOST_SLOPES;
        let full_step = target.end().component_mul(&update.scales);
        let units = DMatrix::from_diagonal(&update.scales);
        let origin = Origin {
            interior: self.cloud.interior(&reading),
            scales: update.scales,
            path,
            model: update.plain,
            misfit: reading.misfit,
            slack: SLACK_PER_NOISE * reading.noise,
            ceiling,
            rough,
            outputs: correctable.then(|| Outputs {
                residual: residual.clone(),
                slopes: slopes::along(&self.cloud, sample.residuals.clone(), &units),
                time_step,
            }),
        };
        let search = Search::new(origin, self.radius)?;
        self.last_target = Some((full_step, search.is_interior() && !search.is_damped()));

        let step = Step {
            // Neither part shrinks with the damping or the time step.
            change: distance.max(spread_change(&self.estimate.factor, &factor) / time_step),
            convergence: self.pace.at_noise_floor().then_some(Convergence::NoiseFloor),
            fit: Fit {
                residual,
                nonlinearity: reading.nonlinearity(&self.cloud, &factor),
                output_sd: Some(slopes::output_sd(problem, &self.cloud, sample.residuals, &factor)),
            },
        };
        let posterior = Gaussian { mean: self.cloud.around.mean.clone(), factor };
        self.cloud = self.cloud.next(problem, &reading, &posterior);
        let outcome = Outcome { factor: posterior.factor, step };
        let confident =
            search.is_interior() || reading.noisy || self.trusted && !search.is_damped();
        Ok(if confident {
            self.go_on(search, Some(outcome))
        } else {
            self.try_out(search, Some(outcome))
        })
    }

    /// Sets the manner of this iteration's step, and returns its [`Origin::ceiling`].
    fn ceiling(&mut self, context: &Context, reading: &Reading, scales: &DVector<f64>) -> f64 {
        let mut ceiling = 0.0;
        if context.iterations == 0 {
            self.trusted = reading.is_linear();
            if self.trusted {
                self.pace.release();
            } else if reading.reach().min() >= CREDIBLE_REACH {
                ceiling = FIRST_LEAP * reading.misfit;
            } else {
                let axes = self.cloud.around.factor.diagonal().component_div(scales);
                self.radius = self.cloud.radius() * axes.max();
                self.pace.release();
            }
        }
        let rise = if reading.noisy {
            self.pace.be_wary();
            Some(NOISY_RISE)
        } else {
            context.settings.bi_fidelity.map(|_| BI_FIDELITY_RISE)
        };
        let lowest = self.lowest_misfit.unwrap_or(f64::MAX).min(reading.misfit);
        self.lowest_misfit = rise.map(|_| lowest);
        rise.map_or(ceiling, |rise| ceiling.max(rise * lowest + SLACK_PER_NOISE * reading.noise))
    }

    /// Tells the pace where the full step leads, and returns its length in posterior sds.
    fn note_heading(&mut self, target: &Path, scales: &DVector<f64>, rough: bool) -> f64 {
        let (now, around) = (target.in_sds(target.end()), &self.cloud.around);
        let distance = now.norm();
        if let Some((before, unchecked)) = &self.last_target {
            let end = &around.mean + target.end().component_mul(scales);
            let near = around.coordinates(&end).amax() <= self.cloud.radius()
                || distance < STEP_PER_NOISE * self.noise;
            let before = target.in_sds(&before.component_div(scales));
            self.pace.note(&Heading { now, before, near, rough }, *unchecked);
        }
        distance
    }

    /// Runs the search's point alone.
    fn try_out(&mut self, search: Search, waiting: Option<Outcome>) -> Option<Step> {
        self.stage = Stage::Trial { search, waiting };
        None
    }

    /// Runs the search's point with its sigma points, which saves a round if it is accepted.
    fn go_on(&mut self, search: Search, outcome: Option<Outcome>) -> Option<Step> {
        self.cloud.around.mean = search.point();
        self.stage = Stage::Cloud { runs: Runs::new(None), unjudged: Some(search) };
        self.conclude(outcome)
    }

    fn conclude(&mut self, outcome: Option<Outcome>) -> Option<Step> {
        let Outcome { factor, step } = outcome?;
        self.estimate = Gaussian { mean: self.cloud.around.mean.clone(), factor };
        Some(step)
    }

    /// Makes the move. Returns the residual at the new mean, if it is known.
    fn make(&mut self, chosen: Move) -> Option<DVector<f64>> {
        self.cloud.around.mean = chosen.mean;
        self.radius = chosen.radius;
        self.trusted = chosen.predicted && !chosen.altered;
        if chosen.predicted {
            self.pace.lengthen();
        }
        chosen.residual
    }

    /// Carries on from a search's verdict on a run that no sigma points stand around.
    fn after_trial(
        &mut self,
        search: Search,
        verdict: Option<Move>,
        mut waiting: Option<Outcome>,
    ) -> Option<Step> {
        let Some(chosen) = verdict else { return self.try_out(search, waiting) };
        let residual = self.make(chosen);
        if let (Some(outcome), Some(residual)) = (&mut waiting, &residual) {
            outcome.step.fit.residual.copy_from(residual);
        }
        self.stage = Stage::Cloud { runs: Runs::new(residual), unjudged: None };
        self.conclude(waiting)
    }
}

/// The largest relative change of an sd, either marginal or given the dimensions before it.
fn spread_change(before: &DMatrix<f64>, after: &DMatrix<f64>) -> f64 {
    let change = |index: usize| {
        let marginal = after.row(index).norm() / before.row(index).norm();
        let conditional = after[(index, index)] / before[(index, index)];
        (marginal - 1.0).abs().max((conditional - 1.0).abs())
    };
    (0..before.nrows()).map(change).fold(0.0, f64::max)
}

impl Method for Safeguarded {
    fn ask(&self, _context: &Context) -> Result<Points, Error> {
        Ok(match &self.stage {
            Stage::Cloud { runs, .. } => runs.ask(&self.cloud),
            Stage::Trial { search, .. } => single(&search.point(), true, Anchor::Unchanged),
        })
    }

    fn tell(
        &mut self,
        context: &Context,
        points: &Points,
        residuals: Residuals,
    ) -> Result<Option<Step>, Error> {
        let prior = context.problem.prior();
        let first = || (!residuals.failed[0]).then(|| residuals.matrix.column(0).into_owned());
        let idle = Stage::Cloud { runs: Runs::new(None), unjudged: None };
        let mut runs = match std::mem::replace(&mut self.stage, idle) {
            Stage::Trial { mut search, waiting } => {
                let verdict = search.tell(prior, first(), false)?;
                return Ok(self.after_trial(search, verdict, waiting));
            }
            Stage::Cloud { runs, unjudged: Some(mut search) } => {
                match search.tell(prior, first(), true)? {
                    Some(chosen) if chosen.residual.is_some() => drop(self.make(chosen)),
                    verdict => return Ok(self.after_trial(search, verdict, None)),
                }
                runs
            }
            Stage::Cloud { runs, unjudged: None } => runs,
        };
        match runs.tell(context, &mut self.cloud, points, residuals)? {
            Some(sample) => self.analyse(context, sample),
            None => {
                self.stage = Stage::Cloud { runs, unjudged: None };
                Ok(None)
            }
        }
    }

    fn estimate(&self, _context: &Context) -> Estimate {
        let Gaussian { mean, factor } = self.estimate.clone();
        Estimate::gaussian(mean, factor, Spread::Posterior)
    }
}

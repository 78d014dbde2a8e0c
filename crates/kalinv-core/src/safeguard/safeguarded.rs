//! The safeguarded iteration: which batch comes next, and what it changes.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::caution::{Caution, SLACK_PER_NOISE};
use super::cloud::Cloud;
use super::origin::{Origin, Outputs};
use super::reading::Reading;
use super::runs::{Runs, Sample, single};
use super::search::{Move, Search};
use super::slopes::spread_and_slopes;
use super::update::Update;
use crate::filters::{Gaussian, Stencil, check_options};
use crate::method::{Anchor, Context, Method, Points, Residuals, Step};
use crate::{
    BiFidelity, Convergence, Dynamics, Error, Estimate, Fit, MethodName, Settings, Spread,
};

/// The most slopes kept for corrections, since they double the memory and enter checkpoints.
const MOST_SLOPES: usize = 1 << 21;

/// `uki` under the `posterior` dynamics, with step control.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Safeguarded {
    /// The answer as of the last whole iteration.
    estimate: Gaussian,
    cloud: Cloud,
    stage: Stage,
    caution: Caution,
    /// The last [`Reading::noise`].
    noise: f64,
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
            cloud: Cloud::first(Stencil::of(context.settings), &estimate),
            estimate,
            stage: Stage::Cloud { runs: Runs::new(None), unjudged: None },
            caution: Caution::new(),
            noise: 0.0,
        })
    }

    /// Whether these settings run here, not as a plain filter.
    pub fn serves(settings: &Settings) -> bool {
        settings.name == MethodName::Uki
            && settings.dynamics.unwrap_or_default() == Dynamics::Posterior
            && settings.safeguard != Some(false)
            && settings.bi_fidelity != Some(BiFidelity::Published)
    }

    /// Updates the Gaussian from a cloud's runs, and starts the search for its mean.
    fn analyse(&mut self, context: &Context, sample: Sample) -> Result<Option<Step>, Error> {
        let (problem, prior) = (context.problem, context.problem.prior());
        let reading = Reading::new(prior, &self.cloud, &sample, self.noise);
        let update = Update::new(problem, &self.cloud, &reading)?;
        let bi_fidelity = context.settings.bi_fidelity.is_some();
        let (caution, scales) = (&mut self.caution, &update.scales);
        let first = context.iterations == 0;
        let leap = if first { caution.open(&self.cloud, &reading, scales) } else { 0.0 };
        let rough_ceiling = caution.rough_ceiling(&reading, bi_fidelity);
        self.noise = reading.noise;

        let wary = caution.pace.is_wary();
        let distance = caution.note_target(&self.cloud, &reading, &update.target(wary)?, scales);
        let time_step = context.settings.step.unwrap_or_else(|| caution.pace.time_step());
        let path = update.path(&self.estimate, time_step, wary)?;
        let spread_step = if self.cloud.supersedes { 1.0 } else { time_step };
        let factor = update.factor(&self.estimate, spread_step)?;

        let residual = sample.residuals.column(0).into_owned();
        // A linear model needs no correction, and under bi-fidelity one costs an expensive run.
        let correctable = !reading.is_linear()
            && !bi_fidelity
            && problem.observed() * problem.dimension() <= MOST_SLOPES;
        let (output_sd, slopes) =
            spread_and_slopes(problem, &self.cloud, sample.residuals, &factor, correctable);
        let origin = Origin {
            interior: self.cloud.interior(&reading),
            scales: update.scales,
            path,
            model: update.plain,
            misfit: reading.misfit,
            slack: SLACK_PER_NOISE * reading.noise,
            ceiling: leap.max(rough_ceiling.unwrap_or(0.0)),
            rough: rough_ceiling.is_some(),
            outputs: slopes.map(|slopes| Outputs {
                residual: residual.clone(),
                slopes,
                per_scale: Some(update.per_scale),
                time_step,
            }),
        };
        let search = Search::new(origin, caution.radius)?;

        // Neither part shrinks with the damping or the time step.
        let change = distance.max(spread_change(&self.estimate.factor, &factor) / time_step);
        let unproven = Cloud::is_too_wide(&reading);
        let at_floor = caution.pace.at_noise_floor() && !unproven;
        let step = Step {
            change: if unproven { change.max(1.0) } else { change },
            convergence: at_floor.then_some(Convergence::NoiseFloor),
            fit: Fit {
                residual,
                nonlinearity: reading.nonlinearity(&self.cloud, &factor),
                output_sd: Some(output_sd),
            },
        };
        let posterior = Gaussian { mean: self.cloud.around.mean.clone(), factor };
        self.cloud = self.cloud.next(problem, &reading, &posterior);
        let outcome = Some(Outcome { factor: posterior.factor, step });
        Ok(if caution.needs_trial(&search, &reading) {
            self.try_out(search, outcome)
        } else {
            self.go_on(search, outcome)
        })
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
        self.caution.note_move(&chosen);
        self.cloud.around.mean = chosen.mean;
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

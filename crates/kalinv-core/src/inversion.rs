//! The ask/tell loop over any method.

use serde::{Deserialize, Serialize};

use crate::fidelity::{self, Gap};
use crate::method::{Context, Residuals, State, Step};
use crate::{
    Batch, BiFidelity, Convergence, Dynamics, Error, Estimate, Fit, Outcomes, Problem, Settings,
};

/// An inversion in progress. Serialize it after any `tell` to carry on later, with the same problem.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Inversion {
    settings: Settings,
    state: State,
    /// Stored, so that a resume on another processor asks for the very same points.
    batch: Batch,
    gap: Gap,
    iterations: u64,
    batches: u64,
    last_step: Option<Step>,
    /// Of the unfinished iteration, and of the last whole one.
    failures: Failures,
    pub(crate) last_failures: Failures,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Failures {
    pub runs: usize,
    pub failed: usize,
}

impl Inversion {
    /// Starts an inversion.
    ///
    /// # Errors
    ///
    /// If the settings make no sense together, or for this problem.
    pub fn new(problem: &Problem, settings: Settings) -> Result<Self, Error> {
        let context = Context { problem, settings: &settings, iterations: 0, batches: 0 };
        let state = State::new(&context)?;
        let batch = next_batch(&state, &context)?;
        Ok(Self {
            settings,
            state,
            batch,
            gap: Gap::default(),
            iterations: 0,
            batches: 0,
            last_step: None,
            failures: Failures::default(),
            last_failures: Failures::default(),
        })
    }

    /// The most points that these settings put in one batch, found without allocating them.
    pub fn largest_batch(problem: &Problem, settings: &Settings) -> usize {
        State::largest_batch(settings, problem.dimension())
    }

    /// The runs wanted next. It is the same batch until [`tell`](Self::tell).
    pub fn ask(&self) -> &Batch {
        &self.batch
    }

    /// Takes the outcomes of the batch. An iteration may take several batches.
    ///
    /// # Errors
    ///
    /// If the method cannot go on. Carry on only from a copy made before the call.
    pub fn tell(&mut self, problem: &Problem, outcomes: Outcomes) -> Result<(), Error> {
        self.batch.check_own(problem, &outcomes)?;
        self.failures.runs += outcomes.failed.len();
        self.failures.failed += outcomes.failed.iter().filter(|failed| **failed).count();
        let residuals = self.residuals(problem, outcomes);
        let mut context = Context {
            problem,
            settings: &self.settings,
            iterations: self.iterations,
            batches: self.batches,
        };
        if let Some(step) = self.state.method_mut().tell(&context, &self.batch.points, residuals)? {
            context.iterations += 1;
            self.last_step = Some(step);
            self.last_failures = std::mem::take(&mut self.failures);
        }
        context.batches += 1;
        self.batch = next_batch(&self.state, &context)?;
        (self.iterations, self.batches) = (context.iterations, context.batches);
        Ok(())
    }

    fn residuals(&mut self, problem: &Problem, outcomes: Outcomes) -> Residuals {
        let Outcomes { residuals: mut matrix, mut failed, jacobian, .. } = outcomes;
        let jacobian =
            jacobian.and_then(|physical| problem.latent_jacobian(self.batch.point(0), physical));
        if self.batch.points.jacobian && jacobian.is_none() {
            failed[0] = true;
        }
        if self.settings.bi_fidelity == Some(BiFidelity::Anchored) {
            self.gap.close(&self.batch.points, &mut matrix, &mut failed);
        }
        Residuals { matrix, failed, jacobian }
    }

    /// The number of iterations finished.
    pub fn iterations(&self) -> u64 {
        self.iterations
    }

    /// The answer as of the last whole iteration.
    pub fn estimate(&self, problem: &Problem) -> Estimate {
        let context = Context {
            problem,
            settings: &self.settings,
            iterations: self.iterations,
            batches: self.batches,
        };
        self.state.method().estimate(&context)
    }

    /// How the model compared with the data in the last iteration.
    pub fn fit(&self) -> Option<&Fit> {
        self.last_step.as_ref().map(|step| &step.fit)
    }

    /// How far the last iteration moved the estimate, in posterior sds.
    pub fn change(&self) -> Option<f64> {
        self.last_step.as_ref().map(|step| step.change)
    }

    /// How differently the two models of an anchored bi-fidelity inversion respond to a move of
    /// the mean: 0 when alike, 1 when one of them does not respond.
    pub fn low_fidelity_error(&self) -> Option<f64> {
        self.gap.slope_error()
    }

    /// Why no more iterations are needed, if so. A `tolerance` of 0 turns off stopping by
    /// tolerance and at the noise floor.
    pub fn converged(&self, tolerance: f64) -> Option<Convergence> {
        let step = self.last_step.as_ref()?;
        match step.convergence {
            Some(reason @ (Convergence::Complete | Convergence::Discrepancy)) => Some(reason),
            _ if self.settings.dynamics == Some(Dynamics::Transport) => None,
            _ if step.change < tolerance => Some(Convergence::Tolerance),
            reason => reason.filter(|_| tolerance > 0.0),
        }
    }

    /// The settings that it was started with.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }
}

fn next_batch(state: &State, context: &Context) -> Result<Batch, Error> {
    let points = state.method().ask(context)?;
    if !points.latent.as_slice().iter().all(|value| value.is_finite()) {
        return Err(Error::Numerical(
            "the search left the range of floating point; give the parameters priors or bounds, or a smaller start_sd".into(),
        ));
    }
    Ok(fidelity::plan(points, context.settings.bi_fidelity, context.batches))
}

//! A filter applied to a dynamical system.

use serde::{Deserialize, Serialize};

use super::dynamics::System;
use super::options::check_options;
use super::progress::{Iteration, Progress, meets_discrepancy};
use super::quadrature::{self, Quadrature};
use crate::method::{Context, Method, Points, Residuals, Step};
use crate::{Convergence, Error, Estimate, Settings};

/// Any filter under any dynamics.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Filter {
    system: System,
    belief: Quadrature,
    progress: Progress,
}

impl Filter {
    pub fn new(context: &Context) -> Result<Self, Error> {
        check_options(context.problem, context.settings)?;
        let system = System::new(context.settings);
        let belief = Quadrature::new(context, &system);
        Ok(Self { system, progress: Progress::new((&belief.current).into()), belief })
    }

    /// The most points in one batch. Saturates; never allocates.
    pub fn largest_batch(settings: &Settings, dimension: usize) -> usize {
        quadrature::stencil(settings).count(dimension)
    }

    fn convergence(&self, settings: &Settings, fits: bool) -> Option<Convergence> {
        let has_floor = match self.system {
            System::Transport { .. } => false,
            // Left to itself, a classic filter never stops narrowing.
            System::Classic { .. } => settings.inflation.or(settings.randomized_search).is_some(),
            System::Posterior { .. } | System::Optimize { .. } => true,
        };
        if fits {
            Some(Convergence::Discrepancy)
        } else if has_floor && self.progress.at_noise_floor() {
            Some(Convergence::NoiseFloor)
        } else {
            self.system.convergence()
        }
    }
}

impl Method for Filter {
    fn ask(&self, _context: &Context) -> Result<Points, Error> {
        Ok(self.belief.ask())
    }

    fn tell(
        &mut self,
        context: &Context,
        points: &Points,
        residuals: Residuals,
    ) -> Result<Option<Step>, Error> {
        let iteration = self.belief.tell(context, &mut self.system, points, residuals)?;
        let Some(Iteration { marginals, change, fit }) = iteration else { return Ok(None) };
        let change = self.system.remaining(self.progress.record(marginals, change));
        let fits = meets_discrepancy(context.settings, &fit);
        Ok(Some(Step { change, convergence: self.convergence(context.settings, fits), fit }))
    }

    fn estimate(&self, _context: &Context) -> Estimate {
        let current = self.belief.current.clone();
        Estimate::gaussian(current.mean, current.factor, self.system.spread())
    }
}

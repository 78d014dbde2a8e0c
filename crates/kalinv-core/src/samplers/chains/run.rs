//! The course of a set of chains: iterations of many steps, burn-in, and the answer.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::proposal::Proposal;
use crate::method::{Context, Method, Points, Residuals, Step};
use crate::samplers::cloud::{draws_from_start, sample_estimate};
use crate::samplers::history::History;
use crate::samplers::mixing::AGREEMENT;
use crate::samplers::target::{potentials, require_survivors};
use crate::samplers::walkers::Walkers;
use crate::{ChainQuality, Error, Estimate, MethodName};

/// The states recorded in an iteration, before any thinning.
const STATES_PER_ITERATION: u64 = 50;

/// Burn-in ends when the later half of the chains has an R-hat below this.
const BURNT_IN: f64 = 1.1;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Chains {
    walkers: Walkers,
    proposal: Proposal,
    history: History,
    /// The steps up to this one are burn-in.
    burn_in: u64,
    /// Whether burn-in is over. From then on nothing is tuned, so the chains are Markov.
    frozen: bool,
    /// Proposals accepted in this iteration.
    moves: usize,
    quality: ChainQuality,
}

/// A chain forgets where it was after a number of steps that grows with the dimension.
fn steps_per_state(context: &Context) -> u64 {
    let dimension = context.problem.dimension() as u64;
    let stretch = context.settings.name == MethodName::Stretch;
    if stretch { 2 + dimension / 3 } else { dimension.div_ceil(5) }.min(10)
}

impl Chains {
    pub fn new(context: &Context, points: DMatrix<f64>) -> Self {
        Self {
            history: History::new(points.clone(), steps_per_state(context)),
            walkers: Walkers::new(points),
            proposal: Proposal::new(context),
            burn_in: 0,
            frozen: false,
            moves: 0,
            quality: ChainQuality::UNKNOWN,
        }
    }

    fn tuning(&self, context: &Context) -> bool {
        !self.frozen && context.settings.step.is_none()
    }

    fn end_iteration(&mut self, context: &Context) -> Result<Step, Error> {
        let fit = self.walkers.end_iteration(context)?;
        let steps = self.history.steps();
        if !self.frozen {
            self.burn_in = self.burn_in.max(steps / 2);
        }
        self.history.close(self.burn_in);
        self.quality = self.history.quality();
        let change = self.quality.error(self.frozen && self.quality.r_hat < AGREEMENT);
        if !self.frozen {
            let rescued = self.rescue_strays(context);
            let all_found = self.walkers.misfits.iter().all(|misfit| misfit.is_finite());
            self.frozen =
                all_found && !rescued && context.iterations > 0 && self.quality.r_hat < BURNT_IN;
            if rescued || self.frozen {
                self.burn_in = steps;
            }
        }
        if self.tuning(context) {
            self.proposal.tune_shape(&self.history, self.moves);
        }
        self.moves = 0;
        Ok(Step { change, convergence: None, fit, scatter: None })
    }

    /// Moves chains that are stuck far out in the tails onto the others, and tells if there were any.
    /// At least half stay where they are, so the walkers of `stretch` still span the space.
    fn rescue_strays(&mut self, context: &Context) -> bool {
        let Walkers { points, misfits, .. } = &self.walkers;
        let potentials = potentials(context.problem.prior(), points, misfits);
        let mut ranked: Vec<usize> =
            (0..potentials.len()).filter(|&chain| potentials[chain].is_finite()).collect();
        ranked.sort_by(|&a, &b| potentials[a].total_cmp(&potentials[b]));
        let Some(&middle) = ranked.get(ranked.len().saturating_sub(1) / 2) else { return false };
        // A Gaussian's potential has an sd of √(n / 2); the rest allows for heavier tails.
        let limit = potentials[middle] + 20.0 + 5.0 * (points.nrows() as f64).sqrt();
        let (kept, strays) = ranked.split_at(ranked.partition_point(|&c| potentials[c] <= limit));
        let mut parents: Vec<usize> = (0..potentials.len()).collect();
        strays.iter().zip(kept).for_each(|(&stray, &parent)| parents[stray] = parent);
        self.walkers.descend_from(&parents);
        !strays.is_empty()
    }
}

impl Method for Chains {
    fn ask(&self, context: &Context) -> Result<Points, Error> {
        if !self.walkers.started() {
            return Ok(Points::all_accurate(self.walkers.points.clone()));
        }
        let mut proposals = self.proposal.propose(context, &self.walkers.points);
        // A chain that has found no point where the model works starts again.
        for (column, chain) in self.proposal.movers(self.walkers.len()).enumerate() {
            if self.walkers.misfits[chain].is_infinite() {
                proposals.set_column(column, &draws_from_start(context, chain, 1).column(0));
            }
        }
        Ok(Points::all_accurate(proposals))
    }

    fn tell(
        &mut self,
        context: &Context,
        points: &Points,
        residuals: Residuals,
    ) -> Result<Option<Step>, Error> {
        if !self.walkers.started() {
            require_survivors(context, &residuals.failed, 1)?;
            self.walkers.start(context, residuals);
            return Ok(None);
        }
        let movers = self.proposal.movers(self.walkers.len());
        let moves = self.walkers.metropolis(
            context,
            movers.clone(),
            (&points.latent, &residuals),
            1.0,
            |column, from, to| self.proposal.asymmetry(context, column, from, to),
        );
        self.moves += moves;
        if self.tuning(context) {
            let gain = (1.0 + context.iterations as f64).sqrt().recip();
            self.proposal.tune_step(moves as f64 / movers.len() as f64, gain);
        }
        if !self.proposal.end_turn() {
            return Ok(None);
        }
        self.history.record(&self.walkers.points);
        let length = STATES_PER_ITERATION * steps_per_state(context);
        self.history.steps().is_multiple_of(length).then(|| self.end_iteration(context)).transpose()
    }

    fn estimate(&self, context: &Context) -> Estimate {
        Estimate { chains: Some(self.quality), ..sample_estimate(context, self.history.samples()) }
    }
}

//! The likelihood of one run, with the noise values integrated out.

use nalgebra::{DVector, DVectorView};

use super::lattice::{Integral, Peak};
use super::marginal::Marginal;
use crate::observations::{Likelihood, Values};
use crate::{Observation, Problem};

/// What the data say, given one run's outputs.
#[derive(Clone, Debug)]
pub(crate) struct Conditional {
    /// Less the log likelihood, up to a constant; infinite if the data are impossible.
    pub cost: f64,
    /// Of every learned noise value in turn. Empty if the cost is infinite.
    pub noise: Vec<Marginal>,
}

impl Conditional {
    pub const IMPOSSIBLE: Self = Self { cost: f64::INFINITY, noise: Vec::new() };

    /// From the run's departures.
    pub fn new(problem: &Problem, departures: DVectorView<f64>) -> Self {
        if !problem.has_likelihood() {
            return Self { cost: departures.norm_squared() / 2.0, noise: Vec::new() };
        }
        let mut whole = Self { cost: 0.0, noise: Vec::new() };
        // Given the outputs, each observation's noise is independent of the others'.
        for (observation, rows) in problem.observed_blocks() {
            let own = departures.rows_range(rows);
            let Some(likelihood) = observation.likelihood() else {
                whole.cost += own.norm_squared() / 2.0;
                continue;
            };
            match integrate(observation, likelihood, own.as_slice()) {
                Some(Integral { cost, marginals }) => {
                    whole.cost += cost;
                    whole.noise.extend(marginals);
                }
                None => return Self::IMPOSSIBLE,
            }
        }
        whole
    }

    /// The noise values' posterior, from runs with these weights. Empty if none has any.
    pub fn average<'a>(runs: impl Iterator<Item = (f64, &'a Self)>) -> Vec<Marginal> {
        let runs: Vec<_> =
            runs.filter(|(weight, run)| *weight > 0.0 && run.cost.is_finite()).collect();
        let count = runs.first().map_or(0, |(_, run)| run.noise.len());
        let of = |index: usize| {
            Marginal::mixture(runs.iter().map(move |(weight, run)| (*weight, run.noise[index])))
        };
        (0..count).map(of).collect()
    }
}

/// Over one observation's noise values, given its departures.
pub(super) fn integrate(
    observation: &Observation,
    likelihood: &Likelihood,
    departures: &[f64],
) -> Option<Integral> {
    let mut cost = cost_of_scores(observation, likelihood, departures);
    let mut peak = Peak::new(likelihood.unknowns());
    peak.climb(&mut cost);
    peak.integrate(likelihood.unknowns(), &mut cost)
}

/// The noise values that [`integrate`] sums over, the likeliest first, each after its prior cost.
pub(crate) fn noise_nodes(
    observation: &Observation,
    likelihood: &Likelihood,
    departures: &[f64],
) -> Vec<(f64, Values)> {
    let mut cost = cost_of_scores(observation, likelihood, departures);
    let mut peak = Peak::new(likelihood.unknowns());
    peak.climb(&mut cost);
    let nodes = peak.nodes(&mut cost).into_iter().filter(|(cost, _)| cost.is_finite());
    nodes.map(|(_, scores)| (scores.norm_squared() / 2.0, likelihood.at_scores(&scores))).collect()
}

fn cost_of_scores(
    observation: &Observation,
    likelihood: &Likelihood,
    departures: &[f64],
) -> impl FnMut(&DVector<f64>) -> f64 {
    let norm = [DVectorView::from(departures).norm()];
    move |scores| {
        let departures = if likelihood.is_spherical() { &norm } else { departures };
        likelihood.law(observation, likelihood.at_scores(scores)).cost(departures)
    }
}

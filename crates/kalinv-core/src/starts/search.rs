//! One of the searches, and what it may yet come to.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use super::peak::Peak;
use crate::filters::Gaussian;
use crate::method::Context;
use crate::{Convergence, Error, Inversion, Outcomes, Problem, Settings};

/// A search rests once it changes by less than the default tolerance. If the user's is smaller, all
/// go on together from there.
const TOLERANCE: f64 = 0.01;

/// A search whose steps are fewer sds than this has an evidence that others can be held against.
const NEARLY_SETTLED: f64 = 1.0;

/// A mode with less than this share of the best one's evidence is not worth runs, or a mention.
pub(super) const NEGLIGIBLE: f64 = 1e-4;

/// Searches this many sds apart would end alike. Two that rest have one peak between them up to twice
/// as far, as two equal Gaussians do.
const MET: f64 = 1.0;

/// A search is given this many times what its slopes promise, or what it has lately gained.
const BENEFIT_OF_DOUBT: f64 = 10.0;

/// The iterations that must all promise too little, or else gain too little whatever they promise.
/// A search that crosses a plateau can be idle for several.
const UNPROMISING: usize = 4;
const IDLE: usize = 10;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Search {
    /// From 1, for the log.
    pub number: usize,
    pub inversion: Inversion,
    /// As of its last whole iteration.
    pub peak: Option<Peak>,
    /// Newest first.
    recent: VecDeque<Record>,
    pub is_resting: bool,
    /// The iterations that it has made beyond those of the whole.
    pub lead: u64,
    /// Itself, and those that have met it.
    pub members: usize,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Record {
    cost: f64,
    /// In sds.
    change: f64,
}

impl Search {
    pub fn new(context: &Context, number: usize, start: Gaussian) -> Result<Self, Error> {
        let settings = Settings { starts: None, ..context.settings.clone() };
        Ok(Self {
            number,
            inversion: Inversion::beginning_at(context.problem, &settings, start)?,
            peak: None,
            recent: VecDeque::new(),
            is_resting: false,
            lead: 0,
            members: 1,
        })
    }

    /// Returns whether that ends an iteration.
    pub fn tell(&mut self, problem: &Problem, outcomes: Outcomes) -> Result<bool, Error> {
        let before = self.inversion.iterations();
        self.inversion.tell(problem, outcomes)?;
        let Some(step) =
            self.inversion.last_step().filter(|_| self.inversion.iterations() > before)
        else {
            return Ok(false);
        };
        let mut peak = Peak::new(problem, self.inversion.estimate(problem), &step.fit).ok_or_else(|| {
            Error::Numerical("the search has reached a point of no probability, or lost its spread; narrow the priors".into())
        })?;
        self.recent.truncate(IDLE);
        self.recent.push_front(Record { cost: peak.cost, change: step.change });
        let convergence = self.inversion.converged(TOLERANCE);
        if convergence == Some(Convergence::NoiseFloor) {
            // One run of a noisy model would decide the weights by chance.
            let costs = self.recent.iter().take(IDLE / 2).map(|record| record.cost);
            peak.cost = costs.clone().sum::<f64>() / costs.len() as f64;
        }
        (self.peak, self.is_resting, self.lead) =
            (Some(peak), convergence.is_some(), self.lead + 1);
        Ok(true)
    }

    /// Makes it owe an iteration, though it may have settled.
    pub fn wake(&mut self) {
        (self.is_resting, self.lead) = (false, 0);
    }

    /// In sds.
    pub fn change(&self) -> f64 {
        self.recent.front().map_or(f64::MAX, |record| record.change)
    }

    pub fn is_nearly_settled(&self) -> bool {
        self.inversion.converged(NEARLY_SETTLED).is_some()
    }

    pub fn has_met(&self, other: &Self) -> bool {
        let (Some(own), Some(theirs)) = (&self.peak, &other.peak) else { return false };
        let scatter = |search: &Self| search.inversion.last_step().and_then(|step| step.scatter);
        let noise = [self, other].into_iter().filter_map(scatter).sum::<f64>()
            * (own.gaussian.mean.len() as f64).sqrt();
        let reach = if self.is_resting && other.is_resting { 2.0 * MET } else { MET };
        own.distance(theirs) < reach + noise
    }

    /// Whether it cannot be expected to come within [`NEGLIGIBLE`] of the `best`.
    pub fn is_hopeless(&self, best: &Peak) -> bool {
        let Some(own) = &self.peak else { return false };
        if self.is_resting {
            return own.log_evidence() < best.log_evidence() + libm::log(NEGLIGIBLE);
        }
        // On its way, a search may be far narrower than its mode.
        let hope = own.log_volume.max(best.log_volume) - own.cost;
        let needed = (best.log_evidence() + libm::log(NEGLIGIBLE) - hope) / BENEFIT_OF_DOUBT;
        let gains_little = |iterations: usize| {
            let mut since = self.recent.iter().take(iterations + 1);
            since.len() > iterations && since.all(|record| record.cost - own.cost < needed)
        };
        // A linear model's cost would fall by half the square of the step.
        let promises_little =
            self.recent.iter().take(UNPROMISING).all(|record| record.change.powi(2) / 2.0 < needed);
        needed > 0.0 && (promises_little && gains_little(UNPROMISING) || gains_little(IDLE))
    }
}

//! Which searches go on, and the answer that they give together.

use serde::{Deserialize, Serialize};

use super::beginnings::from_prior;
use super::joint_batch::JointBatch;
use super::peak::Peak;
use super::search::{NEGLIGIBLE, Search};
use crate::batch::Run;
use crate::filters::Gaussian;
use crate::method::{Context, Method, Points, Residuals, Step};
use crate::{Convergence, Error, Estimate, Mode, Outcomes, Standing};

/// For each start, the new ones that may be drawn in place of those where the model fails.
const REDRAWS: usize = 3;

/// An iteration of the whole ends once every search that goes on has made one. None waits for that.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Starts {
    searches: Vec<Search>,
    /// Those that the next batch is for.
    active: Vec<usize>,
    /// The searches that have been begun, and those lost for good.
    begun: usize,
    lost: usize,
    /// The most probable search's as of the last whole iteration, with the modes and the census.
    answer: Standing,
}

/// What has become of the searches that no mode accounts for.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Census {
    /// To failed runs, or to numbers out of range.
    pub lost: usize,
    /// Those besides the most probable that have yet to settle or to fall behind.
    pub under_way: usize,
    /// Whether the most probable has settled.
    pub has_settled: bool,
}

impl Starts {
    /// With the first search from `start`, and the others from the prior.
    pub fn new(context: &Context, start: Gaussian) -> Result<Self, Error> {
        let count = context.settings.searches();
        let beginnings = std::iter::once(start).chain(from_prior(context, count - 1));
        let searches = (1..).zip(beginnings).map(|(number, at)| Search::new(context, number, at));
        let searches: Vec<Search> = searches.collect::<Result<_, _>>()?;
        let answer = searches[0].inversion.standing(context.problem);
        Ok(Self { searches, active: (0..count).collect(), begun: count, lost: 0, answer })
    }

    pub fn answer(&self) -> &Standing {
        &self.answer
    }

    /// The runs at the points that it asks for.
    pub fn runs(&self) -> Vec<Run> {
        self.batch().runs()
    }

    fn batch(&self) -> JointBatch<'_> {
        JointBatch::new(self.active.iter().map(|&at| self.searches[at].inversion.ask()).collect())
    }

    /// Tells each active search its outcomes, and removes those that cannot go on. Returns the
    /// numbers of those that have ended an iteration.
    fn advance(&mut self, context: &Context, parts: Vec<Outcomes>) -> Result<Vec<usize>, Error> {
        let has_worked = parts.iter().any(|part| part.failed.contains(&false));
        let (mut moved, mut ended, mut unborn, mut cause) = (Vec::new(), Vec::new(), 0, None);
        for (&at, outcomes) in self.active.iter().zip(parts) {
            let search = &mut self.searches[at];
            let (told, number) = (search.tell(context.problem, outcomes), search.number);
            for decision in search.inversion.decisions() {
                context.note(format!("search {number}: {decision}"));
            }
            match told {
                Ok(has_moved) => moved.extend(has_moved.then_some(number)),
                // A model that has broken must not leave the field to the searches that rest.
                Err(error @ Error::TooManyFailures(_))
                    if !has_worked && (search.peak.is_some() || context.batches == 0) =>
                {
                    return Err(error);
                }
                Err(error) => {
                    context.note(format!("search {number} is given up: {error}"));
                    match search.peak {
                        None => unborn += 1,
                        Some(_) => self.lost += search.members,
                    }
                    ended.push(number);
                    cause.get_or_insert(error);
                }
            }
        }
        self.searches.retain(|search| !ended.contains(&search.number));
        self.redraw(context, unborn)?;
        cause.filter(|_| self.searches.is_empty()).map_or(Ok(moved), Err)
    }

    /// Begins searches in place of so many that never made an iteration.
    fn redraw(&mut self, context: &Context, wanted: usize) -> Result<(), Error> {
        let count = wanted.min((1 + REDRAWS) * context.settings.searches() - self.begun);
        self.lost += wanted - count;
        let next = Context::new(context.problem, context.settings, 0, context.batches + 1);
        for start in from_prior(&next, count) {
            self.begun += 1;
            context.note(format!("search {} begins from the prior in its place", self.begun));
            self.searches.push(Search::new(context, self.begun, start)?);
        }
        Ok(())
    }

    /// Joins a search that has moved to one that it has met. The one nearer its end goes on.
    fn merge(&mut self, context: &Context, number: usize) {
        let searches = &mut self.searches;
        let Some(own) = searches.iter().position(|search| search.number == number) else { return };
        let has_met = |&other: &usize| other != own && searches[own].has_met(&searches[other]);
        let Some(other) = (0..searches.len()).find(has_met) else { return };
        let remaining = |at: usize| (!searches[at].is_resting, searches[at].change());
        let (kept, gone) =
            if remaining(own) < remaining(other) { (own, other) } else { (other, own) };
        searches[kept].members += searches[gone].members;
        let (stays, goes) = (searches[kept].number, searches.remove(gone).number);
        context.note(format!("search {goes} has met search {stays}, which goes on for both"));
    }

    /// The searches that may be at a mode of some weight, or on their way to one. Any other stands
    /// still but is kept, in case the best was overrated.
    fn contenders(&self) -> Vec<usize> {
        let settled = || self.searches.iter().filter(|search| search.is_nearly_settled());
        let peaks = || settled().filter_map(|search| search.peak.as_ref());
        let is_saddle = |peak: &Peak| peak.is_saddle(peaks());
        let best = (peaks().filter(|peak| !is_saddle(peak)))
            .max_by(|a, b| a.log_evidence().total_cmp(&b.log_evidence()));
        let contends = |search: &Search| {
            !(best.is_some_and(|best| search.is_hopeless(best))
                || search.is_resting && search.peak.as_ref().is_some_and(is_saddle))
        };
        (0..self.searches.len()).filter(|&at| contends(&self.searches[at])).collect()
    }

    /// Ends an iteration of the whole. `None` if no contender has made one.
    fn conclude(&mut self, context: &Context, contenders: &[usize]) -> Option<Step> {
        self.searches.iter_mut().for_each(|search| search.lead = search.lead.saturating_sub(1));
        let contenders = || contenders.iter().map(|&at| &self.searches[at]);
        let mut ranked: Vec<(&Search, &Peak)> =
            contenders().filter_map(|search| Some((search, search.peak.as_ref()?))).collect();
        ranked.sort_by(|a, b| b.1.log_evidence().total_cmp(&a.1.log_evidence()));
        let (&(leader, best), others) = ranked.split_first()?;

        self.answer = leader.inversion.standing(context.problem);
        self.answer.estimate.modes = modes(&ranked);
        // A run at another mode fits as well from afar, but shows no collapse.
        self.answer.visits.retain(|point| {
            let sds = |peak: &Peak| peak.gaussian.coordinates(point).norm();
            others.iter().all(|(_, other)| sds(other) >= sds(best))
        });
        let restless = contenders().filter(|search| !search.is_resting).count();
        let under_way = restless - usize::from(!leader.is_resting);
        self.answer.census = Census { lost: self.lost, under_way, has_settled: leader.is_resting };

        let is_at_floor = |search: &Search| {
            search.inversion.converged(f64::MIN_POSITIVE) == Some(Convergence::NoiseFloor)
        };
        Some(Step {
            change: contenders().map(Search::change).fold(0.0, f64::max),
            convergence: (restless == 0 && contenders().any(is_at_floor))
                .then_some(Convergence::NoiseFloor),
            ..leader.inversion.last_step()?.clone()
        })
    }
}

/// From searches in the order of their evidence.
fn modes(ranked: &[(&Search, &Peak)]) -> Vec<Mode> {
    let mode = |&(search, peak): &(&Search, &Peak)| Mode {
        weight: libm::exp(peak.log_evidence() - ranked[0].1.log_evidence()),
        mean: peak.gaussian.mean.clone(),
        factor: peak.gaussian.factor.clone(),
        misfit: peak.misfit,
        searches: search.members,
    };
    let mut modes: Vec<_> =
        ranked.iter().map(mode).filter(|mode| mode.weight >= NEGLIGIBLE).collect();
    let total: f64 = modes.iter().map(|mode| mode.weight).sum();
    modes.iter_mut().for_each(|mode| mode.weight /= total);
    modes
}

impl Method for Starts {
    fn ask(&self, context: &Context) -> Result<Points, Error> {
        Ok(self.batch().points(context.problem.dimension()))
    }

    /// Takes departures, which each search weighs for itself.
    fn tell(
        &mut self,
        context: &Context,
        _: &Points,
        told: Residuals,
    ) -> Result<Option<Step>, Error> {
        let parts = self.batch().split(context.problem, told);
        let asked: Vec<usize> = self.active.iter().map(|&at| self.searches[at].number).collect();
        let moved = self.advance(context, parts)?;
        for &number in &moved {
            self.merge(context, number);
        }
        let contenders = self.contenders();
        for (at, search) in self.searches.iter().enumerate() {
            if asked.contains(&search.number) && !contenders.contains(&at) {
                context.note(format!("search {} is dropped: others fit far better", search.number));
            }
        }
        self.active =
            contenders.iter().copied().filter(|&at| !self.searches[at].is_resting).collect();
        let is_whole = self.active.iter().all(|&at| self.searches[at].lead > 0)
            && (!moved.is_empty() || self.active.is_empty());
        let step = is_whole.then(|| self.conclude(context, &contenders)).flatten();
        if self.active.is_empty() {
            // Any further batch is for a smaller tolerance.
            contenders.iter().for_each(|&at| self.searches[at].wake());
            self.active = contenders;
        }
        Ok(step)
    }

    fn estimate(&self, _context: &Context) -> Estimate {
        self.answer.estimate.clone()
    }
}

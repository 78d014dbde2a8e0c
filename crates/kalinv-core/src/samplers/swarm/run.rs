//! The course of an ensemble sampler: one step an iteration, with the later steps pooled.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::{cbs, eks};
use crate::filters::{redraw_failed, survivors};
use crate::likelihood::{Base, LinearModel};
use crate::method::{Context, Method, Points, Residuals, Step};
use crate::samplers::cloud::{anomalies, sample_estimate};
use crate::samplers::history::History;
use crate::samplers::target::{average_fit, require_survivors};
use crate::{Error, Estimate, MethodName};

/// With fewer states than this in the answer, how they mix cannot be judged.
const LEAST_STATES: usize = 10;

/// Below this R-hat each member has crossed the ensemble several times. The members are many and
/// their paths short, so it is looser than for chains.
const MIXED: f64 = 1.2;

/// No ensemble has fewer members than this.
const SPARE_ANCHORS: usize = 3;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Swarm {
    /// n × J.
    members: DMatrix<f64>,
    history: History,
    /// Under bi-fidelity, how often the runs at this iteration's anchor have failed.
    anchor_failures: usize,
}

impl Swarm {
    pub fn new(members: DMatrix<f64>) -> Self {
        Self { history: History::new(members.clone(), 1), members, anchor_failures: 0 }
    }

    /// The oldest states, up to the first that is like the present one. These were still on
    /// their way from the start.
    fn transient_states(&self) -> usize {
        let (mean, sd) = marginals(&self.members);
        let limit = 0.1 + 4.0 * (2.0 / self.members.ncols() as f64).sqrt();
        let differs = |state: &&DMatrix<f64>| {
            let (old_mean, old_sd) = marginals(state);
            (old_mean - &mean).component_div(&sd).amax() > limit
                || old_sd.component_div(&sd).map(f64::ln).amax() > limit
        };
        self.history.states().take_while(differs).count()
    }
}

fn marginals(members: &DMatrix<f64>) -> (DVector<f64>, DVector<f64>) {
    let (mean, anomalies) = anomalies(members.as_view());
    (mean, DVector::from_iterator(members.nrows(), anomalies.row_iter().map(|row| row.norm())))
}

impl Method for Swarm {
    fn ask(&self, _context: &Context) -> Result<Points, Error> {
        let anchor = match self.anchor_failures.checked_sub(1) {
            Some(member) => self.members.column(member).into_owned(),
            None => self.members.column_mean(),
        };
        Ok(Points::anchored_at(self.members.clone(), anchor))
    }

    fn tell(
        &mut self,
        context: &Context,
        _points: &Points,
        mut residuals: Residuals,
    ) -> Result<Option<Step>, Error> {
        // A failed anchor takes every run with it, so members stand in for the mean in turn.
        let anchored = context.settings.bi_fidelity.is_some() && context.batches > 0;
        if anchored && !residuals.failed.contains(&false) && self.anchor_failures < SPARE_ANCHORS {
            self.anchor_failures += 1;
            return Ok(None);
        }
        self.anchor_failures = 0;
        require_survivors(context, &residuals.failed, self.members.nrows() + 2)?;
        let survivors = survivors(&residuals.failed)?;
        let moved = match context.settings.name {
            MethodName::Cbs => cbs::step(context, &self.members, &residuals, &survivors),
            _ => {
                context.reweigh(&mut residuals.matrix, |all| {
                    let (members, own) =
                        (self.members.select_columns(&survivors), all.select_columns(&survivors));
                    LinearModel::regress(&members, &own, Base::Mean)
                })?;
                eks::step(context, &self.members, &residuals, &survivors)?
            }
        };
        self.members = redraw_failed(context, &self.members, &residuals.failed, moved);

        self.history.record(&self.members);
        self.history.close(self.history.steps() / 2);
        self.history.drop_oldest(self.transient_states());
        let quality = self.history.quality();
        let settled = self.history.states().len() >= LEAST_STATES && quality.r_hat < MIXED;
        Ok(Some(Step {
            change: quality.error(settled),
            convergence: None,
            fit: average_fit(context, &residuals.matrix, &residuals.failed),
            scatter: None,
        }))
    }

    fn estimate(&self, context: &Context) -> Estimate {
        sample_estimate(context, self.history.samples())
    }
}

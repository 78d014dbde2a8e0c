//! A warning, and the list of all that an inversion has earned.

use serde::{Deserialize, Serialize};

use super::{fit, parameters};
use crate::filters::is_ensemble;
use crate::inversion::Failures;
use crate::{Estimate, Inversion, Problem, Spread};

/// What a warning is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WarningKind {
    /// The calibration stopped without converging.
    NotConverged,
    /// The model misses the data by more than the noise explains.
    MisfitHigh,
    /// The model fits much better than the noise allows.
    MisfitLow,
    /// The data pull a parameter far from its prior.
    PriorConflict,
    /// The data push a parameter against its bound.
    AtBound,
    /// The data say next to nothing about a parameter.
    Uninformed,
    /// Parameters are known only in combination.
    Combination,
    /// The model is far from linear across the posterior.
    Nonlinear,
    /// The low-fidelity model is a poor guide.
    LowFidelity,
    /// An ensemble has too few members to span the parameters.
    SmallEnsemble,
    /// The model fails at or near the estimate.
    FailedRuns,
}

/// A reason to distrust an estimate.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Warning {
    /// What it is about.
    pub kind: WarningKind,
    /// The parameters or observations concerned, the worst first, and at most 20.
    pub subjects: Vec<String>,
    /// The finding and the remedy, in words.
    pub message: String,
}

const MOST_SUBJECTS: usize = 20;
const NAMED_IN_MESSAGE: usize = 5;

/// A parameter or observation that a warning is about.
pub(super) struct Finding {
    pub name: String,
    /// Its figures, for the message.
    pub detail: String,
    /// Larger is worse.
    pub severity: f64,
}

impl Warning {
    pub(super) fn new(kind: WarningKind, message: String) -> Self {
        Self { kind, subjects: Vec::new(), message }
    }

    /// `None` if there are no findings. `message` gets the worst of them as a list in words.
    pub(super) fn about(
        kind: WarningKind,
        mut findings: Vec<Finding>,
        message: impl FnOnce(String) -> String,
    ) -> Option<Self> {
        findings.sort_by(|left, right| right.severity.total_cmp(&left.severity));
        let named = findings
            .iter()
            .take(NAMED_IN_MESSAGE)
            .map(|finding| format!("{} ({})", finding.name, finding.detail));
        let rest = findings
            .len()
            .checked_sub(NAMED_IN_MESSAGE)
            .filter(|&rest| rest > 0)
            .map(|rest| format!("and {rest} more"));
        let list = named.chain(rest).collect::<Vec<_>>().join(", ");
        let subjects: Vec<String> =
            findings.into_iter().take(MOST_SUBJECTS).map(|finding| finding.name).collect();
        (!subjects.is_empty()).then(|| Self { kind, subjects, message: message(list) })
    }
}

impl Inversion {
    /// The reasons to distrust this inversion's `estimate` if it stops now, found with no further run.
    pub fn warnings(&self, problem: &Problem, estimate: &Estimate, tolerance: f64) -> Vec<Warning> {
        let Some(fit) = self.fit() else {
            return Vec::new();
        };
        let posterior = parameters::Posterior::new(problem, estimate);
        let found = [
            self.not_converged(tolerance),
            self.failed_runs(),
            fit::misfit(problem, fit, posterior.fitted_dimensions()),
            posterior.prior_conflict(),
            posterior.at_bound(),
            posterior.uninformed(),
            posterior.combination(),
            fit::nonlinearity(self, fit, estimate),
            fit::low_fidelity(self),
            self.small_ensemble(problem, estimate),
        ];
        found.into_iter().flatten().collect()
    }

    fn failed_runs(&self) -> Option<Warning> {
        let Failures { runs, failed } = self.last_failures;
        (failed >= 2 && 4 * failed > runs).then(|| {
            let message = format!("{failed} of the last iteration's {runs} runs failed, so the estimate may lie at or past the edge of where the model works. Fix the model, or bound the parameters to that region.");
            Warning::new(WarningKind::FailedRuns, message)
        })
    }

    fn small_ensemble(&self, problem: &Problem, estimate: &Estimate) -> Option<Warning> {
        let (members, dimension) =
            (Self::largest_batch(problem, self.settings()), problem.dimension());
        let is_ensemble = is_ensemble(self.settings().name);
        (is_ensemble && members <= dimension && estimate.spread != Spread::Search).then(|| {
            let message = format!("{members} members cannot span {dimension} parameters, so the spread is too narrow. Use more than {dimension} members, or cut a correlated prior to a `rank`.");
            Warning::new(WarningKind::SmallEnsemble, message)
        })
    }

    fn not_converged(&self, tolerance: f64) -> Option<Warning> {
        // With stopping by tolerance off, the usual tolerance still tells whether it has settled.
        if self.converged(if tolerance > 0.0 { tolerance } else { 0.01 }).is_some() {
            return None;
        }
        let change = fit::figure(self.change()?);
        let message = format!(
            "It stopped without converging: the estimate was still changing by {change} sd an iteration. The same command carries on; raise the limit under [stop] if one was reached."
        );
        Some(Warning::new(WarningKind::NotConverged, message))
    }
}

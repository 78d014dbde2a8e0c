//! Warnings from several starts.

use super::warning::{Finding, Warning, WarningKind};
use crate::figure::figure;
use crate::starts::Census;
use crate::{Problem, Standing};

/// A mode of 2.5% moves a 95% interval, and a weight may be off by a factor of two or more.
const REAL_WEIGHT: f64 = 0.01;

/// Modes differ in a dimension when their means lie more sds apart than this.
const APART: f64 = 2.0;

/// That the answer leaves out a real share of the probability.
pub(super) fn others(problem: &Problem, standing: &Standing) -> Option<Warning> {
    let (best, others) = standing.estimate.modes.split_first()?;
    if 1.0 - best.weight < REAL_WEIGHT {
        return None;
    }
    let (sd, real) = (standing.estimate.sd(), REAL_WEIGHT / others.len() as f64);
    let distance = |axis: usize| {
        let weighty = others.iter().filter(|mode| mode.weight >= real);
        weighty.map(|mode| (mode.mean[axis] - best.mean[axis]).abs() / sd[axis]).fold(0.0, f64::max)
    };
    let least = (0..sd.len()).map(distance).fold(0.0, f64::max).min(APART);
    let findings = problem.latent_names().into_iter().enumerate().filter_map(|(axis, name)| {
        let severity = distance(axis);
        let detail = format!("by {} sd", figure(severity));
        (severity >= least).then_some(Finding { name, detail, severity })
    });
    Warning::about(WarningKind::SeveralModes, findings.collect(), |list| {
        format!(
            "The posterior has several modes, which differ in {list}. The estimate and its intervals are those of the most probable alone, which holds {:.0}% of the probability. `kalinv export --samples` draws from all; priors, bounds or more data can rule some out.",
            100.0 * best.weight
        )
    })
}

/// That the answer has settled, but other searches had not.
pub(super) fn unfinished(standing: &Standing) -> Option<Warning> {
    let Census { under_way, has_settled, .. } = standing.census;
    (has_settled && under_way > 0).then(|| {
        let message = format!(
            "It stopped without converging: the answer has settled, but {under_way} of the {} searches had not, and may yet find another mode. The same command carries on; raise the limit under [stop] if one was reached.",
            standing.settings.searches()
        );
        Warning::new(WarningKind::NotConverged, message)
    })
}

/// That much of the prior went unsearched.
pub(super) fn lost(standing: &Standing) -> Option<Warning> {
    let (lost, searches) = (standing.census.lost, standing.settings.searches());
    (4 * lost > searches).then(|| {
        let message = format!(
            "{lost} of the {searches} searches were given up, since their runs failed or their numbers went out of range, so a mode may have been missed. Narrow the priors to where the model works; --verbose gives each reason."
        );
        Warning::new(WarningKind::FailedRuns, message)
    })
}

//! The signs that a head start has kept a search in the wrong mode.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::{Observation, Problem, Standing, Warning, WarningKind};

/// A misfit that is high only since the stated noise is smaller has residuals that have grown by
/// less than this factor.
const SAME_RESIDUALS: f64 = 1.2;
/// Estimated noise hides a poor fit. It shows in residuals that have grown by this factor, or in a
/// model that explains less than this share of the data's variance.
const WORSE_RESIDUALS: f64 = 2.0;
const LEAST_EXPLAINED: f64 = 0.5;

/// How the earlier answer fared.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Expectations {
    had_high_misfit: bool,
    /// By observation, as from [`residual_sizes`].
    residuals: Vec<(String, f64)>,
    /// Whether the problem's own start has moved so far that it may lead elsewhere.
    may_miss_mode: bool,
}

impl Expectations {
    pub fn new(problem: &Problem, standing: &Standing, may_miss_mode: bool) -> Self {
        let sizes = residual_sizes(problem, standing);
        Self {
            had_high_misfit: has(&standing.warnings(problem, 0.0), WarningKind::MisfitHigh),
            residuals: sizes.map(|(observation, size)| (observation.name().into(), size)).collect(),
            may_miss_mode,
        }
    }

    pub fn warning(
        &self,
        problem: &Problem,
        standing: &Standing,
        warnings: &[Warning],
    ) -> Option<Warning> {
        // Several starts look for other modes themselves.
        let fit = standing.fit().filter(|_| standing.settings().searches() == 1)?;
        let before: HashMap<_, _> =
            self.residuals.iter().map(|(name, size)| (&**name, size)).collect();
        let (mut is_as_before, mut hides_poor_fit) = (!self.had_high_misfit, false);
        for ((observation, size), explained) in
            residual_sizes(problem, standing).zip(fit.explained(problem))
        {
            let exceeds =
                |factor: f64| before.get(observation.name()).map(|&old| size > factor * old);
            is_as_before &= exceeds(SAME_RESIDUALS) == Some(false);
            hides_poor_fit |= explained.is_some_and(|share| {
                share < LEAST_EXPLAINED || exceeds(WORSE_RESIDUALS) == Some(true)
            });
        }
        let sign = if hides_poor_fit || has(warnings, WarningKind::MisfitHigh) && !is_as_before {
            "it fits the data poorly"
        } else if has(warnings, WarningKind::PriorConflict) {
            "it ended far out in the prior"
        } else if self.may_miss_mode {
            "the priors have moved away from there"
        } else {
            return None;
        };
        let message = format!(
            "The search began at an earlier calibration's answer, and {sign}. It may have stayed in a mode that is not the best. Calibrate without --from, or with `starts = 8` under [method], and compare."
        );
        Some(Warning::concerning(WarningKind::InheritedStart, Vec::new(), message))
    }
}

fn has(warnings: &[Warning], kind: WarningKind) -> bool {
    warnings.iter().any(|warning| warning.kind == kind)
}

/// For each observation, the root mean square of model less data. The noise has no part in it.
fn residual_sizes<'a>(
    problem: &'a Problem,
    standing: &'a Standing,
) -> impl Iterator<Item = (&'a Observation, f64)> {
    problem.observed_blocks().filter_map(|(observation, rows)| {
        let outputs = observation.unwhiten(&standing.fit()?.departures()[rows]);
        let differences = observation.data().zip(&outputs).map(|(datum, output)| output - datum);
        let norm = differences.fold(0.0, libm::hypot);
        Some((observation, norm / (outputs.len().max(1) as f64).sqrt()))
    })
}

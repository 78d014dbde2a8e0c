//! What to write in the config to cure a warning, given what that has already.

use super::warning::{Warning, WarningKind};
use crate::observations::Role;
use crate::{DataTransform, Observation, Standing};

/// Whether a local minimum would earn this warning. Where the noise is estimated it absorbs the misfit,
/// and only the pattern of the residuals is left.
pub(super) fn is_of_poor_fit(warning: &Warning, standing: &Standing) -> bool {
    let is_learned = standing.fit().is_some_and(|fit| fit.noise.is_some());
    warning.kind == WarningKind::MisfitHigh
        || is_learned && warning.kind == WarningKind::CorrelatedResiduals
}

/// Adds the cure for a local minimum to the first such warning.
pub(super) fn suggest_starts(warnings: &mut [Warning], standing: &Standing) {
    let settings = &standing.settings;
    let Some(warning) = warnings.iter_mut().find(|own| is_of_poor_fit(own, standing)) else {
        return;
    };
    match settings.searches() {
        _ if !settings.takes_starts() => {}
        1 => {
            warning.message +=
                " To look for a better fit elsewhere, write starts = 8 under [method]."
        }
        count => {
            let found = standing.estimate.modes.first().map_or(1, |mode| mode.searches);
            warning.message +=
                &format!(" {found} of {count} searches ended here, and none at a better fit.");
            if 2 * found <= count {
                warning.message += " More `starts` may find one.";
            }
        }
    }
}

/// For noise of the wrong size.
pub(super) fn size(observation: &Observation) -> &'static str {
    let is_learned = |role| observation.estimates(role);
    if observation.distribution().is_of_counts() {
        "distribution = \"negative_binomial\" with dispersion = \"estimate\" learns it from the data"
    } else if observation.has(Role::ProportionalSd) && !is_learned(Role::ProportionalSd) {
        "proportional_sd = \"estimate\" learns it from the data"
    } else if is_learned(Role::Sd) || is_learned(Role::NoiseScale) {
        "\"estimate\" in place of its prior leaves it to the data"
    } else if is_learned(Role::ProportionalSd) {
        "\"estimate\" for both `sd` and `proportional_sd` leaves it to the data"
    } else {
        "sd = \"estimate\", or noise_scale = \"estimate\" beside the noise that you gave, learns it from the data"
    }
}

/// For residuals that are correlated.
pub(super) fn correlation(observation: &Observation) -> &'static str {
    if observation.distribution().is_of_counts() {
        "compare roots in place of counts: transform = \"sqrt\", sd = \"estimate\" and autocorrelation = \"estimate\""
    } else if !observation.censoring().is_empty() {
        "thin the data until they do not, since censored values cannot have `autocorrelation`"
    } else if observation.estimates(Role::Autocorrelation) {
        "they do so for longer than `autocorrelation` can describe; average the data over longer spans"
    } else {
        "write autocorrelation = \"estimate\""
    }
}

/// For residuals that grow with the signal, or else shrink.
pub(super) fn unevenness(observation: &Observation, grows: bool) -> &'static str {
    let is_share = observation.is_relative() || observation.has(Role::ProportionalSd);
    match (grows, observation.scale().map(|scale| scale.transform)) {
        (true, None) if !observation.estimates(Role::ProportionalSd) => {
            "Add proportional_sd = \"estimate\", or write transform = \"log\""
        }
        (true, Some(DataTransform::Sqrt)) => "Write transform = \"log\"",
        (false, Some(_)) => "Remove the `transform`, or soften it with a larger `transform_shift`",
        (false, None) if is_share && !observation.estimates(Role::Sd) => {
            "Write sd = \"estimate\" and proportional_sd = \"estimate\""
        }
        _ => {
            "Give each value an `sd` of its own with noise_scale = \"estimate\", or split the observation"
        }
    }
}

//! Warnings about how the noise was stated, and about what was learned of it.

use statrs::distribution::{ContinuousCDF, StudentsT};

use super::warning::{Finding, Warning, WarningKind};
use crate::figure::figure;
use crate::observations::Role;
use crate::{Distribution, EstimatedNoise, Fit, Observation, Problem};

/// In posterior sds.
const LARGEST_BIAS: f64 = 0.5;

/// The ratio of the ends of an sd's 95% interval with three degrees of freedom is 6.6. With so few
/// the parameters' tails are far from Gaussian.
const WIDEST_INTERVAL: f64 = 6.0;

/// An sd within this factor of its default prior's lower bound is held up by that.
const NEAR_FLOOR: f64 = 2.0;

/// An sd is known to this share of itself with about ten degrees of freedom.
const UNSURE: f64 = 0.25;

/// In prior sds.
const CONFLICT: f64 = 3.0;

/// Where one prior sd spans more than this in the logarithm, the prior has no view to conflict with.
const VAGUE: f64 = 2.0;

/// The residuals' variance over the data's own that marks a poor fit, and that for the ratio of
/// medians under Student's errors, which scatters more.
const POOR_FIT: [f64; 2] = [1.5, 4.0];
/// The chance that a constant model's level is so far from the data's mean.
const SIGNIFICANCE: f64 = 0.005;

fn finding(name: &str, severity: f64, detail: String) -> Finding {
    Finding { name: name.to_owned(), detail, severity }
}

/// Weighing by the data favours those that erred toward zero: with errors of a share c, the fit is
/// low by a share of 2 c².
pub(super) fn relative_bias(
    problem: &Problem,
    fit: &Fit,
    fitted_dimensions: f64,
) -> Option<Warning> {
    let relative = problem.observed_blocks().filter(|(observation, _)| observation.is_relative());
    let findings = relative.filter_map(|(observation, rows)| {
        let (units, count) = (observation.units(), rows.len() as f64);
        let mean_square = |values: &[f64]| values.iter().map(|v| v * v).sum::<f64>() / count;
        let errors = observation.data().zip(observation.unwhiten(&fit.departures()[rows.clone()]));
        let shares: Vec<f64> = errors.map(|(datum, output)| (output - datum) / datum).collect();
        let (share, residual) =
            (mean_square(&shares), mean_square(&fit.residual.as_slice()[rows.clone()]));
        // The degrees of freedom that the parameters take from it: they share the bias, and if there
        // is less than one, the prior resists it.
        let stated = mean_square(&fit.departures()[rows.clone()]) / residual;
        let used = fit.output_sd.as_ref().map_or(fitted_dimensions, |sd| {
            sd.as_slice()[rows].iter().zip(units).map(|(sd, unit)| (sd / unit).powi(2)).sum::<f64>()
                / stated
        });
        let bias = 2.0 * (share * residual * count * used.min(used.recip())).sqrt();
        (bias > LARGEST_BIAS && share < 1.0)
            .then(|| finding(observation.name(), bias, format!("by about {} sd", figure(bias))))
    });
    Warning::about(WarningKind::RelativeSdBias, findings.collect(), |list| {
        format!(
            "`relative_sd` biases the fit toward zero in {list}, since it gives most weight to the values that happen to be small. Write `proportional_sd` in its place, which is a share of the model's output."
        )
    })
}

/// With noise estimated, the misfit is near one however poor the fit.
pub(super) fn unexplained(problem: &Problem, fit: &Fit) -> Option<Warning> {
    let shares = problem.observations().iter().zip(fit.explained(problem));
    let findings = shares.filter_map(|(observation, share)| {
        let (ratio, freedom) = (1.0 - share?, observation.observed() as f64 - 1.0);
        let t = StudentsT::new(0.0, 1.0, freedom.min(1e3)).ok()?.inverse_cdf(SIGNIFICANCE / 2.0);
        let is_robust = observation.distribution() == Distribution::Student;
        let detail = format!("residuals {} times the data's own spread", figure(ratio.sqrt()));
        (ratio > POOR_FIT[usize::from(is_robust)] + t * t / freedom)
            .then(|| finding(observation.name(), ratio, detail))
    });
    Warning::about(WarningKind::MisfitHigh, findings.collect(), |list| {
        format!(
            "The model fits worse than a constant would in {list}, and that misfit has been taken for noise. Check the model's outputs and units with `kalinv check`, or start nearer the answer."
        )
    })
}

pub(super) fn estimates(problem: &Problem, fit: &Fit) -> [Option<Warning>; 3] {
    let (mut exact, mut vague, mut conflicting) = (Vec::new(), Vec::new(), Vec::new());
    let mut all = fit.estimated_noise(problem).into_iter();
    for observation in problem.observations() {
        let unknowns = observation.unknowns();
        let own: Vec<EstimatedNoise> = all.by_ref().take(unknowns.len()).collect();
        let scales = || own.iter().zip(unknowns).filter(|(_, unknown)| unknown.role.is_scale());
        let name = observation.name();
        // Of two parts, either may be nothing or unknown.
        if let Some((first, _)) = scales().next().filter(|_| !has_known_part(observation)) {
            let [low, _, high] = first.summary.quantiles.each_ref().map(|values| values[0]);
            let is_at_floor =
                |noise: &EstimatedNoise| noise.at_score(0.0) < NEAR_FLOOR * noise.prior.bounds().0;
            if scales().all(|(noise, _)| noise.has_default_prior && is_at_floor(noise)) {
                exact.push(finding(name, 0.0, format!("{} {}", first.key, figure(high))));
            } else if scales().count() == 1
                && first.has_default_prior
                && high > WIDEST_INTERVAL * low
            {
                let detail = format!("{} from {} to {}", first.key, figure(low), figure(high));
                vague.push(finding(name, high / low, detail));
            }
        }
        for noise in own.iter().filter(|noise| !noise.has_default_prior) {
            let pull = noise.marginal.score_mean;
            let [below, above] = [-0.05, 0.05].map(|by| noise.prior.at_score(pull + by));
            let is_vague = below > 0.0 && (above / below).ln() > 0.1 * VAGUE;
            let side = if pull > 0.0 { "above" } else { "below" };
            let detail =
                format!("{} {:.1} prior sds {side} the prior's median", noise.key, pull.abs());
            conflicting.extend(
                (pull.abs() > CONFLICT && !is_vague).then(|| finding(name, pull.abs(), detail)),
            );
        }
    }
    [
        Warning::about(WarningKind::UnknownNoise, exact, |list| {
            format!(
                "The model fits exactly, so there is no noise to estimate, in {list}. That value is only the floor of its prior, and the intervals rest on it. Give the `sd` that real data would have."
            )
        }),
        Warning::about(WarningKind::UnknownNoise, vague, |list| {
            format!(
                "The data cannot tell the size of the noise in {list}: the values are too few beside the parameters, or too strongly correlated. So the intervals are rough. Give `sd` a number or a prior, or add data."
            )
        }),
        Warning::about(WarningKind::PriorConflict, conflicting, |list| {
            format!(
                "The residuals conflict with the prior on the noise of {list}. Check that prior and its units, or write \"estimate\"."
            )
        }),
    ]
}

/// Whether the size of every observation's noise rests on few degrees of freedom. The parameters'
/// tails are then Student's, and reach far beyond the sigma points.
pub(super) fn has_long_tails(problem: &Problem, fit: &Fit) -> bool {
    let mut all = fit.estimated_noise(problem).into_iter();
    let mut observed = problem.observations().iter().filter(|own| own.observed() > 0);
    observed.all(|observation| {
        let unknowns = observation.unknowns();
        let own: Vec<_> = unknowns.iter().zip(all.by_ref()).collect();
        let scales = own.iter().filter(|(unknown, _)| unknown.role.is_scale());
        let shares = scales.map(|(_, noise)| noise.summary.sd[0] / noise.summary.mean[0]);
        // An sd trades off against an autocorrelation, and its spread then overstates the tails.
        let is_serial = observation.estimates(Role::Autocorrelation);
        !(is_serial || has_known_part(observation))
            && shares.reduce(f64::min).is_some_and(|share| share > UNSURE)
    })
}

fn has_known_part(observation: &Observation) -> bool {
    let is_known = |role: Role| observation.has(role) && !observation.estimates(role);
    is_known(Role::Sd) || is_known(Role::ProportionalSd)
}

//! Warnings from how the model met the data.

use statrs::distribution::{ChiSquared, ContinuousCDF};

use super::warning::{Finding, Warning, WarningKind};
use crate::figure::figure;
use crate::{BiFidelity, Fit, Observation, Problem, Spread, Standing};

/// The chance of a false alarm about the misfit, when model and noise are right.
const SIGNIFICANCE: f64 = 1e-3;
/// With many data, a misfit can be significant and still too near 1 to matter.
const HIGH_MISFIT: f64 = 1.5;
const LOW_MISFIT: f64 = 0.25;
/// In noise sds, one posterior sd out. Two sds out it is four times as much.
const STRONG_NONLINEARITY: f64 = 0.5;
const POOR_GUIDE: f64 = 0.5;

/// The chance of a smaller sum of squares.
fn chi_squared_below(freedom: f64, sum: f64) -> f64 {
    // Far out, the answer is plain and the series slow.
    if sum > 100.0 * freedom + 100.0 {
        return 1.0;
    }
    ChiSquared::new(freedom).map_or(0.5, |distribution| distribution.cdf(sum))
}

/// `fitted_dimensions` is the number of parameters that the data determine.
pub(super) fn misfit(problem: &Problem, fit: &Fit, fitted_dimensions: f64) -> Option<Warning> {
    let mut rest = fit.residual.as_slice();
    let observed = problem.observations().iter().filter(|observation| observation.observed() > 0);
    let blocks: Vec<(&Observation, &[f64])> = observed
        .filter_map(|observation| Some((observation, rest.split_off(..observation.observed())?)))
        .collect();
    let is_high = |residual: &[f64], significance: f64| {
        let (count, sum) = (residual.len() as f64, sum_of_squares(residual));
        sum > HIGH_MISFIT * count && chi_squared_below(count, sum) > 1.0 - significance
    };
    // When the whole misfit is too high, every observation that adds to it is named.
    let significance = if is_high(fit.residual.as_slice(), SIGNIFICANCE) {
        1.0
    } else {
        SIGNIFICANCE / blocks.len() as f64
    };
    let high = blocks
        .iter()
        .filter(|(_, residual)| is_high(residual, significance))
        .map(|(observation, residual)| finding(observation, residual));
    let too_high = Warning::about(WarningKind::MisfitHigh, high.collect(), |list| {
        format!(
            "The misfit is larger than the noise explains in {list}. The model cannot reproduce these data, their noise is understated, or the search is stuck in a local minimum; the intervals are likely too narrow."
        )
    });

    let (freedom, sum) =
        (fit.residual.len() as f64 - fitted_dimensions, fit.residual.norm_squared());
    too_high.or_else(|| {
        let is_low = freedom >= 10.0 && sum < LOW_MISFIT * freedom && chi_squared_below(freedom, sum) < SIGNIFICANCE;
        let low = blocks.iter().filter(|(_, residual)| is_low && sum_of_squares(residual) < LOW_MISFIT * residual.len() as f64);
        let findings = low.map(|(observation, residual)| {
            let Finding { name, severity, .. } = finding(observation, residual);
            Finding { name, detail: format!("residuals {} times the noise sd", figure(severity)), severity: -severity }
        });
        Warning::about(WarningKind::MisfitLow, findings.collect(), |list| {
            format!("The misfit is smaller than the noise implies in {list}. The noise is overstated or correlated, so the intervals may be too wide.")
        })
    })
}

fn sum_of_squares(residual: &[f64]) -> f64 {
    residual.iter().map(|value| value * value).sum()
}

fn finding(observation: &Observation, residual: &[f64]) -> Finding {
    let size = (sum_of_squares(residual) / residual.len() as f64).sqrt();
    let indices =
        (0..observation.values().len()).filter(|&index| !observation.values()[index].is_nan());
    let worst = indices.zip(residual).max_by(|left, right| left.1.abs().total_cmp(&right.1.abs()));
    let worst = worst
        .filter(|_| residual.len() > 1)
        .map_or_else(String::new, |(index, _)| format!(", worst at {}", observation.place(index)));
    Finding {
        name: observation.name().to_owned(),
        detail: format!("residuals {} times the noise sd{worst}", figure(size)),
        severity: size,
    }
}

pub(super) fn nonlinearity(standing: &Standing, fit: &Fit) -> Option<Warning> {
    let departure = fit
        .nonlinearity
        .filter(|&departure| {
            departure > STRONG_NONLINEARITY && standing.estimate.spread == Spread::Posterior
        })
        .map(figure)?;
    Some(if standing.settings.bi_fidelity == Some(BiFidelity::Published) {
        let message = format!(
            "The low-fidelity model is a poor guide: its outputs lie {departure} noise sds from the high-fidelity mean's, and with anchor = false that gap is taken for spread. Remove anchor = false."
        );
        Warning::new(WarningKind::LowFidelity, message)
    } else {
        let message = format!(
            "The model is strongly nonlinear, or noisy, across the posterior: one sd from the mean it departs from a straight line by {departure} noise sds. The Gaussian may be far from the true posterior; test it with `kalinv verify`."
        );
        Warning::new(WarningKind::Nonlinear, message)
    })
}

pub(super) fn low_fidelity(standing: &Standing) -> Option<Warning> {
    let percent = 100.0 * standing.low_fidelity_error.filter(|&error| error > POOR_GUIDE)?;
    let message = format!(
        "The low-fidelity model is a poor guide: its response to a change of the parameters differs from the real model's by {percent:.0}%. The spread comes from its slopes; use a finer one, or test the answer with `kalinv verify`."
    );
    Some(Warning::new(WarningKind::LowFidelity, message))
}

//! The warning that the data may bound a parameter on one side only.
//!
//! A rate too fast to resolve, or too slow to matter, fits about as well however much farther it
//! goes. Under a wide prior that plateau can hold more probability than a peak beside it.

use statrs::distribution::{Continuous, ContinuousCDF, Normal};

use super::warning::{Finding, Warning, WarningKind};
use crate::{Estimate, Fit, Problem};

/// The plateau begins after this many e-folds of the slope.
const ONSET: f64 = 1.5;

/// A plateau that adds this share to a variance puts the sd off by a fifth.
const ADDED_VARIANCE: f64 = 0.5;

/// The probability of a dimension's plateau, and its mean in latent units, were the outputs to level
/// off exponentially at the rate that its `skew` shows: their slope falls about that many e-folds an sd.
fn plateau(problem: &Problem, axis: usize, [mean, sd, skew]: [f64; 3]) -> Option<(f64, f64)> {
    let (prior, normal) = (problem.prior(), Normal::standard());
    let (decay, unit) = (skew.abs(), prior.sd[axis].copysign(skew));
    // In prior sds, toward the plateau. The residual there is 1 / decay.
    let (score, width) = ((mean - prior.mean[axis]) / unit, sd / prior.sd[axis]);
    let onset = score + width * ONSET / decay;
    let odds = libm::exp((score * score - decay.powi(-2)) / 2.0) * normal.sf(onset) / width;
    let centre = prior.mean[axis] + unit * normal.pdf(onset) / normal.sf(onset);
    (!prior.flat[axis] && odds.is_normal()).then_some((odds / (1.0 + odds), centre))
}

pub(super) fn one_sided(problem: &Problem, estimate: &Estimate, fit: &Fit) -> Option<Warning> {
    let (skews, sd, names) = (fit.skews.as_ref()?, estimate.sd(), problem.latent_names());
    let (mut findings, mut first) = (Vec::new(), 0);
    for parameter in problem.parameters() {
        let axes = first..first + parameter.dimension();
        first = axes.end;
        if parameter.kept_variance().is_some() {
            continue;
        }
        let mean = &estimate.mean;
        let of = |axis: usize| plateau(problem, axis, [mean[axis], sd[axis], skews[axis]]);
        let at = |place: &dyn Fn(usize) -> f64| {
            parameter.physical(&Vec::from_iter(axes.clone().map(place)))
        };
        let (below, here, above) =
            (at(&|i| mean[i] - sd[i]), at(&|i| mean[i]), at(&|i| mean[i] + sd[i]));
        let far = at(&|axis| of(axis).map_or(mean[axis], |(_, centre)| centre));
        for (index, axis) in axes.clone().enumerate() {
            // Only toward a bound is the latent scale a logarithm, in which outputs level off. Any
            // other skew is likelier another parameter's, which drags this one along.
            let (lower, upper) = parameter.priors()[index].bounds();
            if lower.is_infinite() && upper.is_infinite() {
                continue;
            }
            // In the model's units, where a plateau that ends at zero is not far.
            let sds = 2.0 * (far[index] - here[index]) / (above[index] - below[index]).abs();
            let severity = of(axis).map_or(0.0, |(share, _)| share * sds * sds);
            if severity > ADDED_VARIANCE {
                let detail = if sds > 0.0 { "from below only" } else { "from above only" }.into();
                findings.push(Finding { name: names[axis].clone(), detail, severity });
            }
        }
    }
    Warning::about(WarningKind::Nonlinear, findings, |list| {
        format!(
            "The data may bound {list}. The outputs level off on the other side, where the prior reaches far, so the interval may be much too short there. Test it with `kalinv verify`, or narrow the prior."
        )
    })
}

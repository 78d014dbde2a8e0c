//! Finds the latent Gaussian that has a given mean and sd in the model's units.

use libm::{exp, log, log1p};

use super::transform::Transform;

/// The largest latent sd between two bounds. Beyond it the first sigma points round to the bounds,
/// where the model shows no slope, and over two thirds of the prior lie within 1% of one.
pub(super) const WIDEST_LOGIT: f64 = 12.0;

/// The latent mean and sd, or `None` where floating point cannot hold them.
///
/// The mean must be inside the bounds, and the sd below [`largest_sd`].
pub(super) fn latent_gaussian(mean: f64, sd: f64, lower: f64, upper: f64) -> Option<(f64, f64)> {
    let (below, above) = (mean - lower, upper - mean);
    let distance = below.min(above);
    let (latent_mean, latent_sd) = match Transform::onto(lower, upper) {
        Transform::Identity => return Some((mean, sd)),
        Transform::Logistic(..) => {
            logistic_normal(distance / (upper - lower), sd / (upper - lower))?
        }
        _ => {
            let latent_sd = lognormal_sd(sd / distance);
            (log(distance) - 0.5 * latent_sd * latent_sd, latent_sd)
        }
    };
    // Both are solved from the nearer bound; the maps are symmetric.
    let latent_mean = if below <= above { latent_mean } else { -latent_mean };
    let resolved = latent_sd.is_finite() && latent_sd > 1e-13 * latent_mean.abs().max(1.0);
    (latent_mean.is_finite() && resolved).then_some((latent_mean, latent_sd))
}

/// The sd of a distribution that lies wholly on the two bounds (Bhatia and Davis).
pub(super) fn largest_sd(mean: f64, lower: f64, upper: f64) -> f64 {
    (mean - lower).sqrt() * (upper - mean).sqrt()
}

/// The sd at [`WIDEST_LOGIT`], between finite bounds.
pub(super) fn largest_workable_sd(mean: f64, lower: f64, upper: f64) -> f64 {
    let (unit, width) = (Transform::Logistic(0.0, 1.0), upper - lower);
    let share = (mean - lower).min(upper - mean) / width;
    let latent_mean = increasing_root(log(share), 1e-10, |latent_mean| {
        log(unit.moments(latent_mean, WIDEST_LOGIT).0 / share)
    });
    unit.moments(latent_mean, WIDEST_LOGIT).1 * width
}

/// The sd of the logarithm of a lognormal whose sd is `ratio` times its mean.
pub(super) fn lognormal_sd(ratio: f64) -> f64 {
    log1p(ratio * ratio).sqrt()
}

/// Matches a mean of at most 1/2 and an sd on (0, 1). At a fixed mean the sd grows with the latent
/// sd, so two nested searches in one dimension cannot miss.
fn logistic_normal(mean: f64, sd: f64) -> Option<(f64, f64)> {
    let unit = Transform::Logistic(0.0, 1.0);
    let mut latent_mean = unit.latent(mean)?;
    let linear = sd / (mean * (1.0 - mean));
    if linear < 1e-5 {
        // The map is linear to 1e-10 over so short a range.
        return Some((latent_mean, linear));
    }
    let mut errors = |log_sd: f64| {
        let latent_sd = exp(log_sd);
        let mut found = (mean, sd);
        latent_mean = increasing_root(latent_mean, 1e-13, |latent_mean| {
            found = unit.moments(latent_mean, latent_sd);
            log(found.0 / mean) / (1.0 - mean)
        });
        (latent_mean, log(found.0 / mean), log(found.1 / sd))
    };
    let log_sd = increasing_root(log(lognormal_sd(linear)), 1e-10, |log_sd| errors(log_sd).2);
    let (latent_mean, mean_error, sd_error) = errors(log_sd);
    (mean_error.abs() < 1e-7 && sd_error.abs() < 1e-7).then_some((latent_mean, exp(log_sd)))
}

/// The last point tried by secant steps that are kept inside a bracket. The slope should be near 1.
fn increasing_root(start: f64, tolerance: f64, mut function: impl FnMut(f64) -> f64) -> f64 {
    let (mut low, mut high) = (f64::NEG_INFINITY, f64::INFINITY);
    let (mut x, mut value) = (start, function(start));
    let (mut slope, mut stride): (f64, f64) = (1.0, 1.0);
    for attempt in 0..200 {
        if value.abs() <= tolerance {
            break;
        }
        *(if value < 0.0 { &mut low } else { &mut high }) = x;
        let mut next = x - (value.abs() / slope.abs()).min(stride).copysign(value);
        // Bisecting now and then bounds the steps where the secant stalls.
        if (high - low).is_finite() && (next <= low || next >= high || attempt % 8 == 7) {
            next = 0.5 * (low + high);
        }
        if next == x {
            break;
        }
        let next_value = function(next);
        slope = (next_value - value) / (next - x);
        (x, value, stride) = (next, next_value, 2.0 * stride);
    }
    x
}

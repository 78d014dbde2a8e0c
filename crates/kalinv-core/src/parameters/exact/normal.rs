//! The standard normal's tail in logarithms, which hold it however far out.

use std::f64::consts::{SQRT_2, TAU};

use libm::{erfc, exp, log, log1p};

/// ln φ(z).
pub(super) fn log_density(z: f64) -> f64 {
    -0.5 * (z * z + log(TAU))
}

/// ln Φ(-z).
pub(super) fn log_tail(z: f64) -> f64 {
    if z < 35.0 {
        return log(0.5 * erfc(z / SQRT_2));
    }
    // The asymptotic series of Mills's ratio.
    let series = (1..=6).rev().fold(0.0, |sum, k| -f64::from(2 * k - 1) / (z * z) * (1.0 + sum));
    log_density(z) - log(z) + log1p(series)
}

/// The inverse of [`log_tail`], by Newton's method, which approaches it from above.
pub(super) fn score_of_log_tail(target: f64) -> f64 {
    let mut z = (-2.0 * target).sqrt();
    for _ in 0..20 {
        let found = log_tail(z);
        // Far out, the difference of logarithms has no digits left, and Mills's ratio is 1 / z.
        let mills = if z > 1e3 { 1.0 / z } else { exp(found - log_density(z)) };
        let step = (found - target) * mills;
        z += step;
        if step.abs() <= 1e-9 {
            break;
        }
    }
    z
}

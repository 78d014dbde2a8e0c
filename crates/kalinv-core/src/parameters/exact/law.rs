//! The families of distributions, and the coordinate in which each is log-concave.

use libm::{asinh, cosh, exp, hypot, log, log1p, sinh};
use serde::{Deserialize, Serialize};

use super::density::Density;
use crate::parameters::transform::Transform;

/// A distribution before any truncation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::parameters) enum Law {
    Normal {
        location: f64,
        scale: f64,
    },
    Lognormal {
        median: f64,
        log_sd: f64,
    },
    Student {
        location: f64,
        scale: f64,
        freedom: f64,
    },
    /// (x / centre)^power is a gamma variable with a mean of 1.
    Gamma {
        centre: f64,
        shape: f64,
        power: f64,
    },
    Beta {
        a: f64,
        b: f64,
        lower: f64,
        upper: f64,
    },
}

/// A law's coordinate u, counted from a physical value. Values near that one keep all their digits.
#[derive(Clone, Copy, Debug)]
pub(super) struct Frame {
    law: Law,
    origin: f64,
    pub density: Density,
}

impl Law {
    /// Counted from `origin`. Gamma and beta laws, which are never truncated, count from their peak.
    pub(super) fn frame(self, origin: f64) -> Frame {
        let density = match self {
            Self::Normal { location, scale } => {
                Density::Normal { origin: (origin - location) / scale }
            }
            Self::Lognormal { median, log_sd } => {
                Density::Normal { origin: log_ratio(origin, median) / log_sd }
            }
            Self::Student { location, scale, freedom } => {
                let origin = asinh((origin - location) / (scale * freedom.sqrt()));
                Density::Student { origin, freedom }
            }
            Self::Gamma { shape, power, .. } => Density::Gamma { shape, sign: power.signum() },
            Self::Beta { a, b, .. } => {
                Density::Beta { a: a.min(b), b: a.max(b), sign: 1_f64.copysign(b - a) }
            }
        };
        Frame { law: self, origin, density }
    }

    /// The physical value at which the density of u peaks.
    pub(super) fn peak(self) -> f64 {
        match self {
            Self::Normal { location, .. } | Self::Student { location, .. } => location,
            Self::Lognormal { median, .. } => median,
            Self::Gamma { centre, .. } => centre,
            Self::Beta { a, b, lower, upper } => lower + (upper - lower) * a / (a + b),
        }
    }
}

impl Frame {
    pub fn physical(self, u: f64) -> f64 {
        match self.law {
            Law::Normal { scale, .. } => self.origin + scale * u,
            Law::Lognormal { log_sd, .. } => times_exp(self.origin, log_sd * u),
            Law::Student { location, scale, freedom } => {
                let (unit, origin) = (scale * freedom.sqrt(), self.density.origin());
                if u.abs() < 1.0 {
                    self.origin + unit * 2.0 * cosh(origin + 0.5 * u) * sinh(0.5 * u)
                } else {
                    location + unit * sinh(origin + u)
                }
            }
            Law::Gamma { centre, power, .. } => times_exp(centre, u / power.abs()),
            Law::Beta { a, b, lower, upper } => {
                Transform::Logistic(lower, upper).physical(u + log(a / b))
            }
        }
    }

    /// The inverse of `physical`, infinite at the ends of the law's support.
    pub fn coordinate(self, value: f64) -> f64 {
        match self.law {
            Law::Normal { scale, .. } => (value - self.origin) / scale,
            Law::Lognormal { log_sd, .. } => log_ratio(value, self.origin) / log_sd,
            Law::Student { location, scale, freedom } => {
                let unit = scale * freedom.sqrt();
                let [from, to] = [self.origin, value].map(|value| (value - location) / unit);
                if !(0.5..2.0).contains(&(to / from)) {
                    return asinh(to) - asinh(from);
                }
                // The same difference, without its cancellation.
                let share = to / (from + to);
                let divisor = share * hypot(1.0, from) + (1.0 - share) * hypot(1.0, to);
                asinh((value - self.origin) / unit / divisor)
            }
            Law::Gamma { centre, power, .. } => power.abs() * log_ratio(value, centre),
            Law::Beta { a, b, lower, upper } => {
                log(value - lower) - log(upper - value) - log(a / b)
            }
        }
    }

    /// The derivative of `physical`.
    pub fn slope(self, u: f64) -> f64 {
        match self.law {
            Law::Normal { scale, .. } => scale,
            Law::Lognormal { log_sd, .. } => log_sd * self.physical(u),
            Law::Student { scale, freedom, .. } => {
                scale * freedom.sqrt() * cosh(self.density.origin() + u)
            }
            Law::Gamma { power, .. } => self.physical(u) / power.abs(),
            Law::Beta { a, b, lower, upper } => {
                Transform::Logistic(lower, upper).slope(u + log(a / b))
            }
        }
    }
}

/// ln(value / base), accurate near 0 and wherever the ratio would overflow.
fn log_ratio(value: f64, base: f64) -> f64 {
    match value / base {
        0.5..2.0 => log1p((value - base) / base),
        ratio if ratio.is_normal() => log(ratio),
        _ => log(value) - log(base),
    }
}

/// factor × exp(power), also where the exponential alone would overflow.
fn times_exp(factor: f64, power: f64) -> f64 {
    if power.abs() < 700.0 { factor * exp(power) } else { exp(log(factor) + power) }
}

//! Increasing maps from a latent value to the model's units (BKI 3.3).
//!
//! They use `libm`, not the platform's functions, so a model gets the same values on every machine.

use std::f64::consts::{SQRT_2, TAU};

use libm::{erfc, exp, log};
use serde::{Deserialize, Serialize};

use super::exact::Exact;

/// The map of one value.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Transform {
    /// z.
    Identity,
    /// lower + exp(z).
    Above(f64),
    /// upper - exp(-z).
    Below(f64),
    /// lower + (upper - lower) / (1 + exp(-z)).
    Logistic(f64, f64),
    /// lower + (upper - lower) Φ(z), which is uniform for a standard normal z.
    Uniform(f64, f64),
    /// lower (upper / lower)^Φ(z).
    LogUniform(f64, f64),
    /// Q(Φ(z)), for the quantile function Q of a prior.
    Exact(Exact),
}

impl Transform {
    /// The usual map onto an interval whose ends may be infinite.
    pub fn onto(lower: f64, upper: f64) -> Self {
        match (lower.is_finite(), upper.is_finite()) {
            (false, false) => Self::Identity,
            (true, false) => Self::Above(lower),
            (false, true) => Self::Below(upper),
            (true, true) => Self::Logistic(lower, upper),
        }
    }

    pub fn bounds(self) -> (f64, f64) {
        match self {
            Self::Identity => (f64::NEG_INFINITY, f64::INFINITY),
            Self::Above(lower) => (lower, f64::INFINITY),
            Self::Below(upper) => (f64::NEG_INFINITY, upper),
            Self::Logistic(lower, upper)
            | Self::Uniform(lower, upper)
            | Self::LogUniform(lower, upper) => (lower, upper),
            Self::Exact(exact) => (exact.lower, exact.upper),
        }
    }

    /// Finite and strictly inside the bounds, since a model may divide by its distance to one.
    pub fn physical(self, latent: f64) -> f64 {
        let z = if latent.is_nan() { 0.0 } else { latent };
        // Measuring from the nearer bound keeps small distances to it accurate.
        let between = |lower: f64, upper: f64, share: fn(f64) -> f64| {
            let distance = (upper - lower) * share(-z.abs());
            if z < 0.0 { lower + distance } else { upper - distance }
        };
        let value = match self {
            Self::Identity => z,
            Self::Above(lower) => lower + exp(z),
            Self::Below(upper) => upper - exp(-z),
            Self::Logistic(lower, upper) => between(lower, upper, logistic),
            Self::Uniform(lower, upper) => between(lower, upper, normal_cdf),
            Self::LogUniform(lower, upper) => exp(between(log(lower), log(upper), normal_cdf)),
            Self::Exact(exact) => exact.physical(z),
        };
        self.inside(value)
    }

    /// The nearest finite value strictly inside the bounds.
    pub fn inside(self, value: f64) -> f64 {
        let (lower, upper) = self.bounds();
        value.max(lower.next_up()).min(upper.next_down())
    }

    /// The inverse of `physical`; `None` unless the value is strictly inside the bounds.
    pub fn latent(self, value: f64) -> Option<f64> {
        let (lower, upper) = self.bounds();
        if !(lower < value && value < upper) {
            return None;
        }
        let probit = |below: f64, above: f64| {
            let tail = (below.min(above) / (below + above)).max(f64::MIN_POSITIVE);
            normal_quantile(tail).copysign(below - above)
        };
        let latent = match self {
            Self::Identity => value,
            Self::Above(_) => log(value - lower),
            Self::Below(_) => -log(upper - value),
            Self::Logistic(..) => log(value - lower) - log(upper - value),
            Self::Uniform(..) => probit(value - lower, upper - value),
            Self::LogUniform(..) => probit(log(value) - log(lower), log(upper) - log(value)),
            Self::Exact(exact) => exact.latent(value),
        };
        latent.is_finite().then_some(latent)
    }

    /// The derivative of `physical`.
    pub fn slope(self, z: f64) -> f64 {
        let density = || exp(-0.5 * z * z) / TAU.sqrt();
        match self {
            Self::Identity => 1.0,
            Self::Above(_) => exp(z),
            Self::Below(_) => exp(-z),
            Self::Logistic(lower, upper) => (upper - lower) * logistic(z) * logistic(-z),
            Self::Uniform(lower, upper) => (upper - lower) * density(),
            Self::LogUniform(lower, upper) => {
                self.physical(z) * (log(upper) - log(lower)) * density()
            }
            Self::Exact(exact) => exact.slope(z),
        }
    }
}

fn logistic(z: f64) -> f64 {
    1.0 / (1.0 + exp(-z))
}

fn normal_cdf(z: f64) -> f64 {
    0.5 * erfc(-z / SQRT_2)
}

/// The standard normal quantile, for a probability in [0, 1].
pub(crate) fn normal_quantile(probability: f64) -> f64 {
    -SQRT_2 * statrs::function::erf::erfc_inv(2.0 * probability)
}

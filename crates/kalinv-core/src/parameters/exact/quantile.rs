//! The map Q(Φ(z)) of a truncated law, its slope and its inverse.

use libm::{exp, log, log1p};
use serde::{Deserialize, Serialize};

use super::density::Density;
use super::law::{Frame, Law};
use super::normal;

/// The map is constant beyond this many sds, where the logarithm of a probability has few digits left.
const FARTHEST_SCORE: f64 = 1e5;
/// Each search ends within a few dozen steps, unless its numbers have left floating point.
const MOST_STEPS: usize = 200;

/// A law between bounds, which may be the ends of its support.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(in crate::parameters) struct Exact {
    pub law: Law,
    pub lower: f64,
    pub upper: f64,
    /// The integral between the bounds of the density of u, scaled to be 1 where it is highest.
    total: f64,
}

/// A value, as a coordinate in the frame that holds it best.
struct Place {
    frame: Frame,
    /// The log density at the frame's origin, over the highest.
    height: f64,
    u: f64,
}

impl Exact {
    /// `None` if floating point cannot hold the probability between the bounds.
    pub fn new(law: Law, lower: f64, upper: f64) -> Option<Self> {
        let mut exact = Self { law, lower, upper, total: 0.0 };
        let frame = exact.peak_frame();
        let side = |bound: f64| frame.density.mass(0.0, frame.coordinate(bound), 0.0);
        exact.total = side(lower) + side(upper);
        exact.total.is_normal().then_some(exact)
    }

    pub fn physical(&self, z: f64) -> f64 {
        let Place { frame, u, .. } = self.place(z);
        frame.physical(u)
    }

    /// The derivative of `physical`: the normal's density over the prior's.
    pub fn slope(&self, z: f64) -> f64 {
        let Place { frame, height, u } = self.place(z);
        let ratio = exp(normal::log_density(z) - height - frame.density.log(u));
        self.total * ratio * frame.slope(u)
    }

    /// The inverse of `physical`, for a value between the bounds.
    pub fn latent(&self, value: f64) -> f64 {
        let peak = self.peak_frame();
        let u = peak.coordinate(value);
        let log_share = |bound: f64| {
            let end = peak.coordinate(bound);
            let (frame, from, to) = if (end - u).abs() < u.abs() {
                let frame = self.law.frame(bound);
                (frame, frame.coordinate(value), 0.0)
            } else {
                (peak, u, end)
            };
            let mass = frame.density.mass(from, to, frame.density.log(from));
            peak.density.log(u) + log(mass / self.total)
        };
        // The side away from the peak is nearly always the smaller one.
        let side = 1_f64.copysign(u);
        match log_share(self.bound(side)) {
            share if share > log(0.75) => {
                -side * normal::score_of_log_tail(log_share(self.bound(-side)))
            }
            share => side * normal::score_of_log_tail(share),
        }
    }

    fn bound(&self, side: f64) -> f64 {
        if side < 0.0 { self.lower } else { self.upper }
    }

    fn peak_frame(&self) -> Frame {
        self.law.frame(self.law.peak().max(self.lower).min(self.upper))
    }

    /// Where the tail on the side of z holds the probability p = Φ(-|z|). The search starts farther
    /// out: at the bound, or where the density is p of the highest, since the tail of a log-concave
    /// density falls at least as fast as the density does.
    fn place(&self, z: f64) -> Place {
        let (side, log_p) = (1_f64.copysign(z), normal::log_tail(z.abs().min(FARTHEST_SCORE)));
        let (peak, bound) = (self.peak_frame(), self.bound(side));
        let end = peak.coordinate(bound);
        let height = if end.is_finite() { peak.density.log(end) } else { f64::NEG_INFINITY };
        if height >= log_p {
            let frame = self.law.frame(bound);
            let u = advance(frame.density, 0.0, -side, self.total, log_p - height);
            return Place { frame, height, u };
        }
        let start = descend(peak.density, end, log_p);
        let missing = self.total - peak.density.mass(start, end, log_p);
        Place { frame: peak, height: 0.0, u: advance(peak.density, start, -side, missing, log_p) }
    }
}

/// A point between 0 and `end` where the log density is a little below `level`.
fn descend(density: Density, end: f64, level: f64) -> f64 {
    let (mut near, mut far) = (0.0, end);
    for _ in 0..MOST_STEPS {
        let doubled = (2.0 * f64::abs(near)).max(0.25 * density.panel_width(0.0));
        let trial = doubled.min(0.5 * (near + far).abs()).copysign(end);
        match density.log(trial) - level {
            -2.0..=0.0 => return trial,
            excess if excess > 0.0 => near = trial,
            _ => far = trial,
        }
        if density.log(far) >= level - 2.0 {
            break;
        }
    }
    far
}

/// Moves from u in `direction` until it has passed `missing` of the integral of exp(log - level).
///
/// Each step is exact for the tangent of the log density. That lies above it, so no step
/// overshoots, and the error falls with the cube of the step.
fn advance(density: Density, mut u: f64, direction: f64, mut missing: f64, level: f64) -> f64 {
    for _ in 0..MOST_STEPS {
        let (slope, curvature) = density.slope_and_curvature(u);
        let flat = missing * exp(level - density.log(u));
        let growth = direction * slope * flat;
        let step = if growth == 0.0 { flat } else { flat * (log1p(growth) / growth) };
        let next = u + direction * step;
        if step <= 0.0 || (step <= 1.0 && curvature * step.powi(3) <= 1e-16 * next.abs()) {
            return next;
        }
        missing -= density.mass(next, u, level);
        u = next;
    }
    u
}

//! The mean and sd, in the model's units, of a Gaussian latent value.

use libm::{asinh, cosh, exp, expm1, hypot, log, sinh};

use super::transform::Transform;

/// The Gaussian's weight beyond this many sds is below rounding.
const REACH: f64 = 8.5;

impl Transform {
    /// The mean and sd of `physical(z)` for z ~ N(mean, sd²). Both are finite, unless a heavy tail
    /// has none: then the mean is NaN, or the sd infinite.
    pub fn moments(self, mean: f64, sd: f64) -> (f64, f64) {
        let sd = sd.min(f64::MAX);
        let (physical_mean, physical_sd) = match self {
            Self::Identity => (mean, sd),
            _ if sd == 0.0 => (self.physical(mean), 0.0),
            Self::Above(lower) => {
                let (distance, sd) = lognormal_moments(mean, sd);
                (lower + distance, sd)
            }
            Self::Below(upper) => {
                let (distance, sd) = lognormal_moments(-mean, sd);
                (upper - distance, sd)
            }
            Self::Exact(exact) => {
                let (mean, sd) = exact.moments(mean, sd);
                return (if mean.is_nan() { mean } else { self.inside(mean) }, sd);
            }
            _ => self.integrate(mean, sd),
        };
        (self.inside(physical_mean), physical_sd.min(f64::MAX))
    }

    /// By quadrature, for a map with two bounds.
    fn integrate(self, mean: f64, sd: f64) -> (f64, f64) {
        let centre = self.physical(mean);
        let (lower, upper) = self.bounds();
        // Offsets are in units near their own size, so that their squares stay in range.
        let unit = (self.physical(mean + sd) - self.physical(mean - sd))
            .max((upper - lower) * 1e-140)
            .max(f64::MIN_POSITIVE);
        let (mut total, mut first, mut second) = (0.0, 0.0, 0.0);
        for_each_node(mean, sd.min(1e12), |z, weight| {
            let offset = (self.physical(z) - centre) / unit;
            total += weight;
            first += weight * offset;
            second += weight * offset * offset;
        });
        let shift = first / total;
        (centre + unit * shift, unit * (second / total - shift * shift).max(0.0).sqrt())
    }
}

fn lognormal_moments(mean: f64, sd: f64) -> (f64, f64) {
    let variance = sd * sd;
    (exp(mean + 0.5 * variance), exp(mean + variance + 0.5 * log(-expm1(-variance))))
}

/// The nodes and unscaled weights of a trapezoid rule for N(mean, sd²), which converges
/// geometrically for a smooth map that turns near z = 0.
fn for_each_node(mean: f64, sd: f64, mut visit: impl FnMut(f64, f64)) {
    // t counts sds from the mean. A map that grows like exp(z) moves the mass toward its turn.
    let turn = (-mean / sd).clamp(-40.0, 40.0);
    let reach = REACH + turn.abs().min(2.0 * sd);
    if sd <= 1.0 {
        let step = 0.75 / (1.0 + 8.0 * sd * sd).sqrt();
        let nodes = (reach / step) as i32;
        for t in (-nodes..=nodes).map(|node| f64::from(node) * step) {
            visit(mean + sd * t, exp(-0.5 * t * t));
        }
        return;
    }
    // t = turn + asinh(sinh(u) / sd) crowds the nodes at the turn, so their number grows as ln sd.
    let step = 0.2;
    let node_at = |t: f64| (asinh(sd * sinh(t - turn)) / step) as i32;
    for u in (node_at(-reach)..=node_at(reach)).map(|node| f64::from(node) * step) {
        let t = turn + asinh(sinh(u) / sd);
        visit(mean + sd * t, exp(-0.5 * t * t) * cosh(u) / hypot(sd, sinh(u)));
    }
}

//! The mean and sd of Q(Φ(z)) for a Gaussian z, which a heavy tail may not have.

use libm::exp;

use super::{Exact, Law};
use crate::parameters::summary::norm;

/// The Gaussian's weight is below rounding beyond the first of these many sds, and below floating
/// point beyond the second.
const REACH: (f64, f64) = (8.0, 37.0);
/// Resolves a beta prior with shapes of 0.001, which is nearly a step.
const FINEST_STEP: f64 = 1.0 / 1024.0;

impl Exact {
    /// The order from which the prior's own moments are infinite.
    fn tail_index(&self) -> f64 {
        match self.law {
            Law::Student { freedom, .. } if (self.upper - self.lower).is_infinite() => freedom,
            Law::Gamma { shape, power, .. } if power < 0.0 => -shape * power,
            _ => f64::INFINITY,
        }
    }

    /// The map grows like exp(z² / 2ν) for a tail index ν, so the moment of order k of a Gaussian
    /// is finite while k sd² < ν. Near that limit it comes from values that no sample would hold.
    fn gaussian_has_moment(&self, order: f64, sd: f64) -> bool {
        order * sd * sd < 0.9 * self.tail_index()
    }

    /// Whether samples with this latent sd estimate a moment. They always have one, even where the
    /// posterior has none, so if the prior has none the data must have cut its tail well off.
    pub fn samples_have_moment(&self, order: f64, sd: f64) -> bool {
        order < self.tail_index() || order * sd * sd < 0.5 * self.tail_index()
    }

    /// For z ~ N(mean, sd²). A mean that does not exist is NaN, and such an sd is infinite.
    ///
    /// The trapezoid rule converges geometrically here, so each halving of its step doubles the digits.
    pub fn moments(&self, mean: f64, sd: f64) -> (f64, f64) {
        let value = |t: f64| self.physical(mean + sd * t);
        let centre = value(0.0);
        let nodes_for = |order: f64| {
            let exists = self.gaussian_has_moment(order, sd);
            exists.then(|| first_nodes(|t| value(t) - centre, order)).flatten()
        };
        let with_sd = nodes_for(2.0);
        let has_sd = with_sd.is_some();
        let Some(mut nodes) = with_sd.or_else(|| nodes_for(1.0)) else {
            return (f64::NAN, f64::INFINITY);
        };
        let (first, last) =
            nodes.iter().fold((0.0, 0.0), |(low, high), node| (node.0.min(low), node.0.max(high)));
        let (mut step, mut found) = (1.0, weighted_moments(&nodes));
        while step > FINEST_STEP {
            let between = (0..((last - first) / step) as u32)
                .map(|index| first + step * (f64::from(index) + 0.5));
            nodes.extend(between.map(|t| (t, value(t) - centre)));
            let coarse = std::mem::replace(&mut found, weighted_moments(&nodes));
            step *= 0.5;
            let (change, size) = if has_sd {
                ((found.0 - coarse.0).abs() + (found.1 - coarse.1).abs(), found.1)
            } else {
                ((found.0 - coarse.0).abs(), (value(1.0) - value(-1.0)).max(found.0.abs()))
            };
            // Rounding of the latent value, or of the physical one, ends the gain.
            let rounding = 1e-14 * (centre.abs() + size * (1.0 + mean.abs()) / sd);
            if change <= 1e-6 * size + rounding {
                break;
            }
        }
        (centre + found.0, if has_sd { found.1 } else { f64::INFINITY })
    }
}

/// Whole numbers t with their offsets, as far out as they add to the moment of this order. `None`
/// if floating point ends first.
fn first_nodes(offset: impl Fn(f64) -> f64, order: f64) -> Option<Vec<(f64, f64)>> {
    let mut nodes = vec![(0.0, 0.0)];
    for side in [-1.0, 1.0] {
        let (mut t, mut largest) = (0.0, 0.0_f64);
        loop {
            t += side;
            let offset = offset(t);
            if !offset.is_finite() || f64::abs(t) > REACH.1 {
                return None;
            }
            nodes.push((t, offset));
            let root_of_term = offset.abs() * exp(-0.5 * t * t / order);
            largest = largest.max(root_of_term);
            if t.abs() >= REACH.0 && root_of_term <= largest * exp(-27.0 / order) {
                break;
            }
        }
    }
    Some(nodes)
}

/// The mean and sd of the offsets, each weighted by the standard normal density of its t.
fn weighted_moments(nodes: &[(f64, f64)]) -> (f64, f64) {
    let weighted = || nodes.iter().map(|&(t, offset)| (exp(-0.5 * t * t), offset));
    let total: f64 = weighted().map(|(weight, _)| weight).sum();
    let mean: f64 = weighted().map(|(weight, offset)| weight / total * offset).sum();
    (mean, norm(weighted().map(|(weight, offset)| (weight / total).sqrt() * (offset - mean))))
}

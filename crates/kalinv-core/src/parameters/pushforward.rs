//! The distribution of a function of a few transformed, jointly Gaussian values.
//!
//! A trapezoid rule runs along the function's gradient. That alone is exact for a function of one
//! direction, as a linear one of normal values is, or a product of lognormal ones. For any other,
//! a fixed quasi-random sequence fills the remaining directions.

use libm::exp;

use super::summary::{Figures, PROBABILITIES, dominant_share, norm, sample_figures};
use super::transform::{Transform, normal_quantile};

/// The rule's length to either side, in sds. It holds the variance of a lognormal with a log sd of 4.
const REACH: f64 = 12.0;
/// What a function does beyond this many sds moves no quantile.
const BULK: f64 = 6.0;
/// The steps that suffice for a smooth function of one direction.
const COARSE_STEPS: usize = 96;

/// The fine rule, which the functions of one vector share.
pub(super) struct Rule {
    steps: usize,
    /// For each direction, a standard normal value for each node.
    scatter: Vec<Vec<f64>>,
}

impl Rule {
    pub fn new(functions: usize) -> Self {
        Self { steps: (1_000_000 / functions.max(1)).clamp(2048, 16_384), scatter: Vec::new() }
    }

    /// Multiples of the square roots of primes, which are evenly spread modulo 1.
    fn extend_to(&mut self, directions: usize) {
        let primes = (2_u32..).filter(|n| (2..=n.isqrt()).all(|divisor| n % divisor != 0));
        for prime in primes.take(directions).skip(self.scatter.len()) {
            let share = |node: usize| ((node + 1) as f64 * f64::from(prime).sqrt()).fract();
            self.scatter.push((0..=self.steps).map(|node| normal_quantile(share(node))).collect());
        }
    }
}

pub(super) struct Pushforward<'a> {
    /// Each argument's transform, latent mean, and loading on each independent direction.
    arguments: Vec<(Transform, f64, Vec<f64>)>,
    function: &'a dyn Fn(&[f64]) -> f64,
    /// Of unit length, unless there is no direction.
    gradient: Vec<f64>,
}

impl<'a> Pushforward<'a> {
    /// Each argument comes with its latent mean, and its row of a factor of their covariance.
    pub fn new(
        gaussians: impl Iterator<Item = (Transform, f64, Vec<f64>)>,
        function: &'a dyn Fn(&[f64]) -> f64,
    ) -> Self {
        let mut basis = Vec::new();
        let arguments = gaussians
            .map(|(transform, centre, row)| (transform, centre, loadings(row, &mut basis)))
            .collect();
        let mut this = Self { arguments, function, gradient: vec![0.0; basis.len()] };
        let rise = |axis: usize| this.at(&this.axis(axis, 1e-4)) - this.at(&this.axis(axis, -1e-4));
        let rises: Vec<f64> = (0..basis.len()).map(rise).collect();
        let length = norm(rises.iter().copied());
        this.gradient = if length > 0.0 && rises.iter().all(|rise| rise.is_finite()) {
            rises.iter().map(|rise| rise / length).collect()
        } else {
            this.axis(0, 1.0)
        };
        this
    }

    pub fn figures(&self, rule: &mut Rule) -> Figures {
        if self.gradient.is_empty() {
            let value = self.at(&[]);
            return ((value, 0.0), [value; 3]);
        }
        if !self.has_one_direction() {
            rule.extend_to(self.gradient.len());
            let pair = |(node, t): (usize, f64)| {
                [1.0, -1.0].map(|sign| {
                    let directions = rule.scatter.iter().take(self.gradient.len());
                    let across: Vec<f64> = directions.map(|row| sign * row[node]).collect();
                    (t, self.beside(t, &across))
                })
            };
            let nodes: Vec<_> = grid(rule.steps).enumerate().flat_map(pair).collect();
            let ((mean, sd), quantiles) = figures_of(&nodes);
            // Only along the gradient do the nodes reach far enough to tell that a mean exists.
            return ((if sd.is_finite() { mean } else { f64::NAN }, sd), quantiles);
        }
        let line = |steps| grid(steps).map(|t| (t, self.beside(t, &[]))).collect::<Vec<_>>();
        let coarse = line(COARSE_STEPS);
        let bulk = || coarse.iter().filter(|node| node.0.abs() <= BULK).map(|node| node.1);
        let is_increasing = bulk().all(f64::is_finite) && bulk().is_sorted();
        let (mut moments, mut quantiles) = figures_of(&coarse);
        let halved = figures_of(&coarse.iter().copied().step_by(2).collect::<Vec<_>>()).0;
        let change = (moments.0 - halved.0).abs() + (moments.1 - halved.1).abs();
        if !(is_increasing && change <= 1e-9 * moments.1 + 1e-14 * moments.0.abs()) {
            (moments, quantiles) = figures_of(&line(rule.steps));
        }
        if is_increasing {
            quantiles = PROBABILITIES.map(|p| self.beside(normal_quantile(p), &[]));
        }
        (moments, quantiles)
    }

    fn axis(&self, axis: usize, length: f64) -> Vec<f64> {
        (0..self.gradient.len()).map(|other| if other == axis { length } else { 0.0 }).collect()
    }

    fn at(&self, point: &[f64]) -> f64 {
        let physical = |(transform, centre, loadings): &(Transform, f64, Vec<f64>)| {
            transform.physical(centre + dot(loadings, point))
        };
        (self.function)(&self.arguments.iter().map(physical).collect::<Vec<_>>())
    }

    /// At t along the gradient, plus the part of `across` that is perpendicular to it.
    fn beside(&self, t: f64, across: &[f64]) -> f64 {
        let along = t - dot(&self.gradient, across);
        let mut point: Vec<f64> = self.gradient.iter().map(|entry| along * entry).collect();
        point.iter_mut().zip(across).for_each(|(entry, offset)| *entry += offset);
        self.at(&point)
    }

    fn has_one_direction(&self) -> bool {
        let is_level = |t: f64| {
            let value = self.beside(t, &[]);
            let rise = self.beside(t + 0.5, &[]) - self.beside(t - 0.5, &[]);
            let tolerance = 1e-6 * rise.abs() + 1e-10 * value.abs();
            let probes = (0..self.gradient.len()).flat_map(|axis| [(axis, -4.0), (axis, 4.0)]);
            probes
                .map(|(axis, length)| self.beside(t, &self.axis(axis, length)))
                .all(|other| (other - value).abs() <= tolerance)
        };
        self.gradient.len() == 1 || [-3.0, 0.0, 3.0].into_iter().all(is_level)
    }
}

fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

/// A row's coordinates in an orthonormal basis, which grows by what it lacks (Gram-Schmidt).
fn loadings(mut row: Vec<f64>, basis: &mut Vec<Vec<f64>>) -> Vec<f64> {
    let length = norm(row.iter().copied());
    let mut loadings = Vec::new();
    for direction in basis.iter() {
        let loading = dot(&row, direction);
        row.iter_mut().zip(direction).for_each(|(entry, unit)| *entry -= loading * unit);
        loadings.push(loading);
    }
    let rest = norm(row.iter().copied());
    if rest > 1e-13 * length {
        basis.push(row.iter().map(|entry| entry / rest).collect());
        loadings.push(rest);
    }
    loadings
}

fn grid(steps: usize) -> impl Iterator<Item = f64> {
    (0..=steps).map(move |node| REACH * (2.0 * node as f64 / steps as f64 - 1.0))
}

/// From each node's t and value. A moment does not exist if one node near a pole, or the ends of
/// the rule, hold much of it.
fn figures_of(nodes: &[(f64, f64)]) -> Figures {
    let weighted = |&(t, value): &(f64, f64)| (value, exp(-0.5 * t * t));
    let mut draws: Vec<_> = nodes.iter().map(weighted).collect();
    let ((mean, _), quantiles) = sample_figures(&mut draws);
    let sd = norm(draws.iter().map(|(value, weight)| weight.sqrt() * (value - mean)));
    let limit = draws.iter().fold(0.05, |limit: f64, draw| limit.max(30.0 * draw.1));
    let has_moment = |order: i32| {
        let size = |reach: f64| {
            let outer = nodes.iter().filter(|node| node.0.abs() >= reach && node.1.is_finite());
            let term = |(value, weight): (f64, f64)| {
                (weight.sqrt() * (value - quantiles[1]).abs().sqrt().powi(order)).min(f64::MAX)
            };
            norm(outer.map(weighted).map(term))
        };
        size(REACH - 1.0) <= 0.05 * size(0.0)
            && dominant_share(&draws, quantiles[1], order) <= limit
    };
    let mean = if has_moment(1) { mean } else { f64::NAN };
    ((mean, if has_moment(2) && !mean.is_nan() { sd } else { f64::INFINITY }), quantiles)
}

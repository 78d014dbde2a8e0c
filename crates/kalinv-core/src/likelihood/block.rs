//! One observation's noise, given a linear model and a Gaussian for all else that is known.

use std::borrow::Cow;

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::{DMatrix, DVector};

use super::lattice::Peak;
use super::marginal::Marginal;
use super::quadratic::{Minimum, Quadratic};
use crate::Observation;
use crate::observations::{Expansion, Law, Likelihood, Values};

const MOST_STEPS: usize = 60;
const MOST_HALVINGS: usize = 40;
/// Newton's method ends with a step whose square, in posterior sds, is below this.
const SETTLED: f64 = 1e-6;

/// The departures of one observation at c: `departures` + `slopes` c.
pub(super) struct Block<'a> {
    pub observation: &'a Observation,
    pub likelihood: &'a Likelihood,
    pub departures: DVector<f64>,
    pub slopes: Cow<'a, DMatrix<f64>>,
}

/// The posterior of c for given noise values, by Laplace's method.
pub(super) struct Mode {
    pub minimum: Minimum,
    /// The observation's own cost there, to second order.
    pub own: Quadratic,
    /// Less the logarithm of the integral over c. Its determinant is what allows for the degrees of
    /// freedom that the parameters use, as in restricted maximum likelihood.
    pub cost: f64,
}

/// The posterior of c and the noise values together.
pub(super) struct Joint {
    pub marginals: Vec<Marginal>,
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

impl Block<'_> {
    pub fn at(&self, point: &DVector<f64>) -> DVector<f64> {
        &self.departures + linalg::apply(&*self.slopes, point.as_slice())
    }

    pub fn law(&self, values: Values) -> Law<'_> {
        self.likelihood.law(self.observation, values)
    }

    /// The same as a function of c - `point`, in as few rows as will do.
    pub fn about(&self, point: &DVector<f64>) -> Block<'_> {
        let (departures, size) = (self.at(point), self.slopes.ncols());
        if !self.likelihood.is_spherical() || departures.len() <= size + 1 {
            return Block { departures, slopes: Cow::Borrowed(&self.slopes), ..*self };
        }
        let mut rows = linalg::copy(&self.slopes).insert_column(size, 0.0);
        rows.set_column(size, &departures);
        let rows = linalg::qr_r(&rows);
        let departures = rows.column(size).into_owned();
        Block { departures, slopes: Cow::Owned(rows.remove_column(size)), ..*self }
    }

    /// The cost near `point`, as a function of c - `point`.
    fn expand(&self, law: &Law, departures: &DVector<f64>) -> Quadratic {
        let Expansion { gradient, weights, of_spread } = law.expand(departures.as_slice());
        let mut hessian = linalg::gram(&weights.weighed(&self.slopes));
        if !of_spread.is_empty() {
            hessian += linalg::gram(
                &self.slopes.map_with_location(|row, _, slope| slope * of_spread[row]),
            );
        }
        Quadratic { hessian, gradient: linalg::apply(transposed(&*self.slopes), &gradient) }
    }

    /// By Newton's method from c = 0, so that it is a function of the values alone. `rest` is the
    /// cost of the prior and the other observations.
    pub fn mode(&self, values: Values, rest: &Quadratic) -> Option<Mode> {
        let law = self.law(values);
        let total = |point: &DVector<f64>| {
            let departures = self.at(point);
            (law.cost(departures.as_slice()) + rest.at(point), departures)
        };
        let mut point = DVector::zeros(self.slopes.ncols());
        let (mut cost, mut departures) = total(&point);
        for steps in 1.. {
            if !cost.is_finite() {
                break;
            }
            let own = self.expand(&law, &departures);
            let Minimum { point: step, root } = rest.clone().about(&point).plus(&own).minimum()?;
            let (own, size) = (own.about(&-&point), root.tr_mul(&step).norm_squared());
            let shares = std::iter::successors(Some(1.0), |share| Some(share / 2.0));
            let mut tries = shares.take(if size < SETTLED { 1 } else { MOST_HALVINGS });
            // A step that overshoots a flat stretch still lowers the cost a little, so ask for more.
            let better = tries.find_map(|share| {
                let next = &point + &step * share;
                let there = total(&next);
                (there.0 <= cost - 0.25 * share * size).then_some((next, there))
            });
            let is_last = better.is_none() || size < SETTLED || steps == MOST_STEPS;
            if let Some(better) = better {
                (point, (cost, departures)) = better;
            }
            if is_last || self.likelihood.is_gaussian() {
                let minimum = Minimum { point, root };
                return Some(Mode { cost: cost + minimum.log_sharpness(), minimum, own });
            }
        }
        None
    }

    /// A mixture of modes over the lattice of noise values. `peak` is where to look first.
    pub fn joint(&self, rest: &Quadratic, peak: &mut Peak) -> Option<Joint> {
        let mode = |scores: &DVector<f64>| self.mode(self.likelihood.at_scores(scores), rest);
        peak.climb(&mut |scores| mode(scores).map_or(f64::INFINITY, |mode| mode.cost));
        let mut mixture = Mixture::default();
        let integral = peak.integrate(self.likelihood.unknowns(), &mut |scores| {
            let Some(Mode { minimum, cost, .. }) = mode(scores) else { return f64::INFINITY };
            mixture.add(cost + scores.norm_squared() / 2.0, &minimum);
            cost
        })?;
        let (_, mean, covariance) = mixture.0?;
        Some(Joint { marginals: integral.marginals, mean, covariance })
    }
}

/// The Gaussians added so far: less the logarithm of their mass, their mean and their covariance.
#[derive(Default)]
struct Mixture(Option<(f64, DVector<f64>, DMatrix<f64>)>);

impl Mixture {
    fn add(&mut self, cost: f64, part: &Minimum) {
        let own = linalg::gram(transposed(&part.factor()));
        let Some((total, mean, covariance)) = &mut self.0 else {
            return self.0 = Some((cost, part.point.clone(), own));
        };
        let (share, offset) = (1.0 / (1.0 + libm::exp(cost - *total)), &part.point - &*mean);
        *total = total.min(cost) - libm::log1p(libm::exp(-(cost - *total).abs()));
        *covariance = &*covariance * (1.0 - share)
            + own * share
            + &offset * offset.transpose() * (share * (1.0 - share));
        *mean += offset * share;
    }
}

//! The likelihood of emulated outputs, at a cost that does not grow with their number.

use std::ops::Range;

use kalinv_linalg::{product, qr_r};
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::basis::Basis;
use crate::Problem;
use crate::likelihood::noise_nodes;
use crate::observations::Law;

/// An observation's values times its nodes. With more, it is priced by the Gaussian that has its
/// slope and curvature, and what that misses is emulated too.
const MOST_DENSITIES: usize = 1500;
/// The departures that are held at once.
const MOST_ENTRIES: usize = 1 << 22;

/// The laws that an observation's noise may have, the likeliest first, each with its prior cost.
type Nodes<'a> = Vec<(f64, Law<'a>)>;

/// Those of every observation; none where the noise is known and Gaussian.
pub(super) struct Laws<'a>(Vec<Nodes<'a>>);

impl<'a> Laws<'a> {
    /// For runs that fit about as well as these departures.
    pub fn near(problem: &'a Problem, departures: &DVector<f64>) -> Self {
        let of_each = problem.observed_blocks().map(|(observation, rows)| {
            let Some(likelihood) = observation.likelihood() else { return Vec::new() };
            let mut nodes =
                noise_nodes(observation, likelihood, &departures.as_slice()[rows.clone()]);
            if !likelihood.is_spherical() && rows.len() * nodes.len() > MOST_DENSITIES {
                nodes.truncate(1);
            }
            let law = |(cost, values)| (cost, likelihood.law(observation, values));
            nodes.into_iter().map(law).collect()
        });
        Self(of_each.collect())
    }

    /// The sd of each departure.
    pub fn noise(&self, problem: &Problem, departures: &DVector<f64>) -> DVector<f64> {
        let mut noise = DVector::from_element(departures.len(), 1.0);
        for ((_, rows), nodes) in problem.observed_blocks().zip(&self.0) {
            let Some((_, law)) = nodes.first() else { continue };
            for (own, row) in rows.enumerate() {
                noise[row] =
                    Some(law.sd(own, departures[row])).filter(|sd| sd.is_normal()).unwrap_or(1.0);
            }
        }
        noise
    }
}

/// The sd of each departure, for the noise that these departures suggest.
pub(crate) fn noise_sd(problem: &Problem, departures: &DVector<f64>) -> DVector<f64> {
    Laws::near(problem, departures).noise(problem, departures)
}

/// From coefficients to less the log likelihood, up to a constant.
pub(super) struct Pricing<'a> {
    /// Each term has its rows of this map, which acts on the coefficients followed by a one.
    map: DMatrix<f64>,
    terms: Vec<(Range<usize>, Term<'a>)>,
    /// Whether some observation is priced by a Gaussian in place of its own law.
    pub is_approximate: bool,
}

enum Term<'a> {
    /// The rows have the sum of squares of some departures. For each node, a cost and a precision.
    Squares(Vec<(f64, f64)>),
    /// The rows are an observation's departures.
    Densities(Nodes<'a>),
}

impl<'a> Pricing<'a> {
    pub fn new(problem: &Problem, basis: &Basis, laws: Laws<'a>) -> Self {
        let (mut parts, mut plain, mut is_approximate) = (Vec::new(), Vec::new(), false);
        let half = || Term::Squares(vec![(0.0, 1.0)]);
        for ((observation, rows), nodes) in problem.observed_blocks().zip(laws.0) {
            let (Some(likelihood), Some((_, likeliest))) =
                (observation.likelihood(), nodes.first())
            else {
                plain.extend(rows);
                continue;
            };
            let map = basis.affine(&rows.clone().collect::<Vec<_>>());
            parts.push(if likelihood.is_spherical() {
                let node =
                    |(cost, law): &(f64, Law)| (cost + law.cost(&[0.0]), law.sd(0, 0.0).powi(-2));
                (qr_r(&map), Term::Squares(nodes.iter().map(node).collect()))
            } else if nodes.len() == 1
                && (rows.len() > MOST_DENSITIES || !likelihood.unknowns().is_empty())
            {
                is_approximate = true;
                let mut origin = basis.origin.as_slice()[rows].to_vec();
                let weights = likeliest.weights_at(&origin);
                let mut map = weights.weighed(&map);
                weights.weigh(&mut origin);
                map.column_mut(basis.len()).copy_from_slice(&origin);
                (qr_r(&map), half())
            } else {
                (map, Term::Densities(nodes))
            });
        }
        if !plain.is_empty() {
            parts.push((qr_r(&basis.affine(&plain)), half()));
        }
        let height = parts.iter().map(|(map, _)| map.nrows()).sum();
        let (mut map, mut end) = (DMatrix::zeros(height, basis.len() + 1), 0);
        let place = |(own, term): (DMatrix<f64>, Term<'a>)| {
            map.rows_mut(end, own.nrows()).copy_from(&own);
            end += own.nrows();
            (end - own.nrows()..end, term)
        };
        let terms = parts.into_iter().map(place).collect();
        Self { map, terms, is_approximate }
    }

    /// For each column. Rows past the coefficients are ignored.
    pub fn costs(&self, coefficients: &DMatrix<f64>) -> Vec<f64> {
        let ((height, width), count) = (self.map.shape(), coefficients.ncols());
        let extended = coefficients.rows(0, width - 1).into_owned().insert_row(width - 1, 1.0);
        let at_once = (MOST_ENTRIES / height).max(1);
        let mut costs = Vec::with_capacity(count);
        for first in (0..count).step_by(at_once) {
            let rows = product(&self.map, extended.columns(first, at_once.min(count - first)));
            let cost = |rows: &[f64]| -> f64 {
                self.terms.iter().map(|(own, term)| term.cost(&rows[own.clone()])).sum()
            };
            costs.par_extend(rows.as_slice().par_chunks(height).with_min_len(128).map(cost));
        }
        costs
    }
}

impl Term<'_> {
    fn cost(&self, rows: &[f64]) -> f64 {
        match self {
            Self::Squares(nodes) => {
                let half = rows.iter().map(|row| row * row).sum::<f64>() / 2.0;
                mixed(nodes.iter().map(|(cost, precision)| cost + precision * half))
            }
            Self::Densities(nodes) => mixed(nodes.iter().map(|(cost, law)| cost + law.cost(rows))),
        }
    }
}

/// Less the logarithm of the sum of exp(-cost). A cost that is NaN counts as infinite.
fn mixed(costs: impl Iterator<Item = f64>) -> f64 {
    let (mut least, mut sum) = (f64::INFINITY, 1.0);
    for cost in costs.filter(|cost| cost.is_finite()) {
        if cost < least {
            (least, sum) = (cost, sum * libm::exp(cost - least) + 1.0);
        } else {
            sum += libm::exp(least - cost);
        }
    }
    least - libm::log(sum)
}

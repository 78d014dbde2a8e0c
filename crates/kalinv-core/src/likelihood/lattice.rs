//! Integration over an observation's few noise values, on a lattice about their most probable ones.
//!
//! Everything is in their standard normal scores under the prior. The lattice grows outward for as
//! long as it finds mass, so it follows a skewed or bent posterior (as in Rue, Martino and Chopin,
//! 2009).

use std::collections::BTreeSet;

use kalinv_linalg::symmetric_eigen;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::marginal::Marginal;
use crate::observations::Unknown;

/// For one, two and more values: the spacing in sds, and the rise of the cost where the lattice
/// ends. At 1.5 sds the trapezoid rule has a Gaussian's variance to 1%. One value can afford the far
/// tail that the variance of an sd comes from when the data are few.
const FINENESS: [(f64, f64); 3] = [(0.6, 14.0), (1.2, 9.0), (1.5, 7.5)];
const MOST_NODES: usize = 600;

const MOST_ROUNDS: usize = 60;
/// The first axes, in prior sds.
const FIRST_WIDTH: f64 = 0.05;
/// The least and the most that a round divides an axis's square by.
const CURVATURES: (f64, f64) = (1.0 / 16.0, 1e4);
/// A search ends with a step of fewer sds than this.
const NEAR: f64 = 0.05;

/// The most probable scores, with axes one posterior sd long.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Peak {
    scores: DVector<f64>,
    axes: DMatrix<f64>,
}

/// The posterior of the scores.
pub(super) struct Integral {
    /// Less the logarithm of the integral, up to a constant.
    pub cost: f64,
    pub marginals: Vec<Marginal>,
}

/// Less the log likelihood at some scores; infinite or NaN where they are impossible.
pub(super) type Cost<'a> = dyn FnMut(&DVector<f64>) -> f64 + 'a;

fn with_prior(cost: &mut Cost, scores: &DVector<f64>) -> f64 {
    let total = cost(scores) + scores.norm_squared() / 2.0;
    if total.is_nan() { f64::INFINITY } else { total }
}

impl Peak {
    /// At the first guesses.
    pub fn new(unknowns: &[Unknown]) -> Self {
        let count = unknowns.len();
        Self {
            scores: DVector::from_iterator(count, unknowns.iter().map(|own| own.first_score)),
            axes: DMatrix::identity(count, count) * FIRST_WIDTH,
        }
    }

    pub fn scores(&self) -> &DVector<f64> {
        &self.scores
    }

    /// Moves to the peak by Newton's method, with differences taken along the axes found so far.
    pub fn climb(&mut self, cost: &mut Cost) {
        if self.scores.is_empty() {
            return;
        }
        let mut here = with_prior(cost, &self.scores);
        for _ in 0..MOST_ROUNDS {
            let (gradient, hessian) = self.differences(cost, here);
            let Ok(eigen) = symmetric_eigen(&hessian) else {
                self.axes /= 4.0;
                continue;
            };
            let curvatures =
                eigen.values.map(|value| value.abs().clamp(CURVATURES.0, CURVATURES.1));
            let mut change = eigen.vectors;
            for (mut axis, curvature) in change.column_iter_mut().zip(&curvatures) {
                // No posterior is much wider than the prior.
                axis /= curvature.sqrt().max((&self.axes * &axis).norm());
            }
            let step = -change.tr_mul(&gradient);
            self.axes *= &change;
            let moved = self.descend(cost, &mut here, &(&self.axes * &step)) * step.norm();
            if moved < NEAR && change.column_iter().all(|axis| (0.7..1.4).contains(&axis.norm())) {
                return;
            }
        }
    }

    /// The gradient and the Hessian along the axes, from points half an axis away.
    fn differences(&self, cost: &mut Cost, here: f64) -> (DVector<f64>, DMatrix<f64>) {
        let count = self.scores.len();
        let mut across = |offset: DVector<f64>| {
            let [ahead, behind] =
                [0.5, -0.5].map(|h| with_prior(cost, &(&self.scores + &offset * h)));
            (ahead - behind, 4.0 * (ahead + behind - 2.0 * here))
        };
        let (mut gradient, mut hessian) = (DVector::zeros(count), DMatrix::zeros(count, count));
        for i in 0..count {
            (gradient[i], hessian[(i, i)]) = across(self.axes.column(i).into_owned());
            for j in 0..i {
                let (_, both) = across(self.axes.column(i) + self.axes.column(j));
                hessian[(i, j)] = (both - hessian[(i, i)] - hessian[(j, j)]) / 2.0;
                hessian[(j, i)] = hessian[(i, j)];
            }
        }
        (gradient, hessian)
    }

    /// Takes the best of `step` halved or doubled, and returns the multiple taken.
    fn descend(&mut self, cost: &mut Cost, here: &mut f64, step: &DVector<f64>) -> f64 {
        let (from, longest) = (self.scores.clone(), step.norm().recip());
        let (mut multiple, mut taken) = (longest.min(1.0), 0.0);
        for attempt in 0..12 {
            let scores = &from + step * multiple;
            let there = with_prior(cost, &scores);
            if there < *here {
                // A parabola would not fall this far, so the peak may lie much farther.
                let is_steep = *here - there > 1.0 && (attempt == 0 || taken > 0.0);
                (self.scores, *here, taken) = (scores, there, multiple);
                multiple *= 2.0;
                if !is_steep || multiple > longest {
                    break;
                }
            } else if taken > 0.0 || attempt == 6 {
                break;
            } else {
                multiple /= 2.0;
            }
        }
        taken
    }

    /// The scores of the lattice, the peak first, each after its cost with the prior's. Calls `cost`
    /// once for each.
    pub fn nodes(&self, cost: &mut Cost) -> Vec<(f64, DVector<f64>)> {
        let count = self.scores.len();
        let (spacing, depth) = FINENESS[count.clamp(1, FINENESS.len()) - 1];
        let origin = vec![0_i32; count];
        let mut seen = BTreeSet::from([origin.clone()]);
        // Each with the cost of the node that it was reached from.
        let mut frontier = vec![(0.0, origin)];
        let (mut nodes, mut least) = (Vec::new(), f64::INFINITY);
        while nodes.len() < MOST_NODES
            && let Some(next) =
                (0..frontier.len()).min_by(|&a, &b| f64::total_cmp(&frontier[a].0, &frontier[b].0))
        {
            let (_, index) = frontier.swap_remove(next);
            let steps =
                DVector::from_iterator(count, index.iter().map(|&i| f64::from(i) * spacing));
            let scores = &self.scores + &self.axes * steps;
            let own = with_prior(cost, &scores);
            least = least.min(own);
            nodes.push((own, scores));
            for (axis, step) in (0..count).flat_map(|axis| [(axis, 1), (axis, -1)]) {
                let mut neighbour = index.clone();
                neighbour[axis] += step;
                if own < least + depth && seen.insert(neighbour.clone()) {
                    frontier.push((own, neighbour));
                }
            }
        }
        nodes
    }

    /// Over the [`nodes`](Self::nodes). `None` if none is possible.
    pub fn integrate(&self, unknowns: &[Unknown], cost: &mut Cost) -> Option<Integral> {
        let nodes = self.nodes(cost);
        let least = nodes.iter().map(|node| node.0).fold(f64::INFINITY, f64::min);
        let weighted: Vec<(f64, &DVector<f64>)> =
            nodes.iter().map(|(own, scores)| (libm::exp(least - own), scores)).collect();
        let marginal = |(index, unknown): (usize, &Unknown)| {
            let points =
                weighted.iter().map(|(w, z)| (*w, Marginal::point(&unknown.prior, z[index])));
            Marginal::mixture(points.collect::<Vec<_>>().into_iter())
        };
        let volume = if self.scores.is_empty() { 1.0 } else { self.axes.determinant().abs() };
        let mass: f64 = weighted.iter().map(|(weight, _)| weight).sum();
        least.is_finite().then(|| Integral {
            cost: least - libm::log(mass * volume),
            marginals: unknowns.iter().enumerate().map(marginal).collect(),
        })
    }
}

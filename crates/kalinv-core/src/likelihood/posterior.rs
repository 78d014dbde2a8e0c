//! The posterior of a linear model under the observations' true likelihoods.

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::{DMatrix, DVector};

use super::block::{Block, Joint};
use super::lattice::Peak;
use super::marginal::Marginal;
use super::outliers::best_mode;
use super::quadratic::{Minimum, Quadratic};
use crate::Distribution;
use crate::observations::{Likelihood, Values};

/// Observations are fitted in turn, each given the others, until a sweep moves c by fewer sds than
/// this and no sd by a larger share. The next iteration carries on from there.
const SETTLED: f64 = 0.003;
const MOST_SWEEPS: usize = 8;

/// The least variance, as a share of the mode's, that rounding may leave a mixture with.
const LEAST_VARIANCE: f64 = 1e-12;

pub(super) struct Posterior {
    /// For each block, the noise values that stand for its whole posterior.
    pub values: Vec<Values>,
    /// Of every learned noise value in turn.
    pub marginals: Vec<Marginal>,
    /// The most probable c at `values`.
    pub mode: DVector<f64>,
    /// The mean of c and a factor of its covariance, with the noise values integrated out.
    pub mean: DVector<f64>,
    pub factor: DMatrix<f64>,
}

impl Posterior {
    /// `fixed` is the cost of the prior and of the observations with known Gaussian noise. `costs`
    /// has a first approximation of each block's. `None` if the arithmetic breaks down.
    pub fn new(
        fixed: &Quadratic,
        blocks: &[Block],
        mut costs: Vec<Quadratic>,
        peaks: &mut [Peak],
    ) -> Option<Self> {
        let size = fixed.gradient.len();
        let mut sum = Quadratic::zero(size);
        costs.iter().for_each(|cost| sum.add(1.0, cost));
        let mut minimum = fixed.plus(&sum).minimum()?;
        for sweep in 1.. {
            let (before, sharpness) = (minimum.point.clone(), minimum.root.diagonal());
            let (mut values, mut marginals) = (Vec::new(), Vec::new());
            // What each block's uncertain noise adds to the mean, and to the covariance's logarithm.
            let (mut shift, mut widening) = (DVector::zeros(size), DMatrix::zeros(size, size));
            for ((block, cost), peak) in blocks.iter().zip(&mut costs).zip(&mut *peaks) {
                sum.add(-1.0, cost);
                let rest = fixed.plus(&sum);
                let start = match block.likelihood.distribution() {
                    Distribution::Student if sweep == 1 => best_mode(block, &rest, &minimum, peak)?,
                    _ => feasible_start(block, &minimum.point),
                };
                let (near, rest) = (block.about(&start), rest.about(&start));
                let joint = near.joint(&rest, peak)?;
                let own = representative(block.likelihood, &joint.marginals);
                let mode = near.mode(own, &rest)?;
                shift += &joint.mean - &mode.minimum.point;
                widening += log_ratio(&joint, &mode.minimum)?;
                *cost = mode.own.about(&-&start);
                sum.add(1.0, cost);
                minimum = Minimum { point: start + mode.minimum.point, root: mode.minimum.root };
                values.push(own);
                marginals.extend(joint.marginals);
            }
            let moved = minimum.root.tr_mul(&(&minimum.point - before)).norm();
            let narrowed =
                minimum.root.diagonal().component_div(&sharpness).add_scalar(-1.0).amax();
            if blocks.len() == 1 || moved.max(narrowed) < SETTLED || sweep == MOST_SWEEPS {
                let widening = of_eigenvalues(&widening, |value| libm::exp(value / 2.0))?;
                let factor = linalg::product(&minimum.factor(), &widening);
                let mean = &minimum.point + shift;
                return Some(Self { values, marginals, mode: minimum.point, mean, factor });
            }
        }
        None
    }
}

/// The best point so far, unless the line to it takes a count's mean through zero or the like.
fn feasible_start(block: &Block, best: &DVector<f64>) -> DVector<f64> {
    let law = block.law(block.likelihood.start());
    let is_possible =
        block.likelihood.is_gaussian() || law.cost(block.at(best).as_slice()).is_finite();
    if is_possible { best.clone() } else { DVector::zeros(best.len()) }
}

/// A scale is taken at its root mean square, which gives a linear model's parameters their true
/// variance. With under four degrees of freedom that is only the far tail's, so it is capped.
pub(super) fn representative(likelihood: &Likelihood, marginals: &[Marginal]) -> Values {
    likelihood.values(|index, unknown| match (unknown.role.is_scale(), &marginals[index]) {
        (true, marginal) => marginal.root_mean_square().min(marginal.quantile(&unknown.prior, 1.0)),
        (false, marginal) => marginal.mean(),
    })
}

/// The logarithm of the joint covariance, in coordinates where the mode's is the identity.
fn log_ratio(joint: &Joint, mode: &Minimum) -> Option<DMatrix<f64>> {
    let half = linalg::product(&joint.covariance, &mode.root);
    let ratio = linalg::product(transposed(&mode.root), &half);
    of_eigenvalues(&ratio, |value| libm::log(value.max(LEAST_VARIANCE)))
}

fn of_eigenvalues(matrix: &DMatrix<f64>, function: impl Fn(f64) -> f64) -> Option<DMatrix<f64>> {
    let linalg::Eigen { values, vectors } = linalg::symmetric_eigen(matrix).ok()?;
    let values = values.map(function);
    let scaled = vectors.map_with_location(|_, axis, entry| entry * values[axis]);
    Some(linalg::product(&scaled, transposed(&vectors)))
}

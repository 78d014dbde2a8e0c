//! Choosing among the modes of a heavy-tailed likelihood.
//!
//! A value far along a parameter's direction can draw a least-squares fit to itself, and then it is
//! all the others that look like outliers. The model is linear here, so other starts cost no runs.

use kalinv_linalg as linalg;
use nalgebra::DVector;

use super::block::Block;
use super::lattice::Peak;
use super::quadratic::{Minimum, Quadratic};

/// The shares of the values, those of most leverage, that the further starts leave out.
const TRIMMED: [f64; 2] = [0.15, 0.4];

/// Turns of fitting the noise and then c. Two come near enough to tell modes apart.
const TURNS: usize = 3;

/// A later start must lower the cost by this much, so that near ties do not alternate.
const MARGIN: f64 = 0.5;

/// The best mode found from the present mean (c = 0), from the `fitted` point, and from fits to the
/// values of least leverage. `peak` moves to its noise values. `rest` is the cost of all else.
pub(super) fn best_mode(
    block: &Block,
    rest: &Quadratic,
    fitted: &Minimum,
    peak: &mut Peak,
) -> Option<DVector<f64>> {
    let origin = DVector::zeros(fitted.point.len());
    let starts = [origin, fitted.point.clone()].into_iter().chain(trimmed(block, rest, fitted));
    let modes = starts.filter_map(|start| descend(block, rest, start, peak.clone()));
    let (_, point, found) =
        modes.reduce(|best, next| if next.0 < best.0 - MARGIN { next } else { best })?;
    *peak = found;
    Some(point)
}

fn trimmed(block: &Block, rest: &Quadratic, fitted: &Minimum) -> Vec<DVector<f64>> {
    let spread = linalg::product(&*block.slopes, &fitted.factor());
    let leverage: Vec<f64> = spread.row_iter().map(|row| row.norm_squared()).collect();
    let mut rows: Vec<usize> = (0..leverage.len()).collect();
    rows.sort_by(|&a, &b| leverage[b].total_cmp(&leverage[a]));

    let law = block.law(block.likelihood.start());
    let weights = law.searching_weights(block.at(&fitted.point).as_slice());
    let (mut slopes, mut residual) = (weights.weighed(&block.slopes), block.departures.clone());
    weights.weigh(residual.as_mut_slice());
    let without = |share: &f64| {
        for &row in &rows[..(share * rows.len() as f64).ceil() as usize] {
            slopes.row_mut(row).fill(0.0);
        }
        Some(rest.plus(&Quadratic::of_squares(&slopes, residual.as_slice())).minimum()?.point)
    };
    TRIMMED.iter().filter_map(without).collect()
}

/// The cost, the point and the noise values of the mode that a start leads to.
fn descend(
    block: &Block,
    rest: &Quadratic,
    mut point: DVector<f64>,
    mut peak: Peak,
) -> Option<(f64, DVector<f64>, Peak)> {
    let mut cost = f64::INFINITY;
    for _ in 0..TURNS {
        let near = block.about(&point);
        let law = |scores: &DVector<f64>| block.law(block.likelihood.at_scores(scores));
        peak.climb(&mut |scores| law(scores).cost(near.departures.as_slice()));
        let values = block.likelihood.at_scores(peak.scores());
        let mode = near.mode(values, &rest.clone().about(&point))?;
        cost = mode.cost + rest.at(&point) + peak.scores().norm_squared() / 2.0;
        point += mode.minimum.point;
    }
    Some((cost, point, peak))
}

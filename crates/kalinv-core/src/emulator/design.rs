//! Which points to run next: those that teach the most about all the others.

use kalinv_linalg::{add_product, transposed};
use nalgebra::DMatrix;

use super::kernel::Kernel;
use super::process::Process;

/// Of the candidates, this many are weighed against each other.
const MOST_WEIGHED: usize = 600;
/// After this many, the rest are taken as they come.
const MOST_CHOSEN: usize = 120;
/// One point in this many is taken as it comes, in case the kernel is sure of itself for no reason.
const UNCHOSEN: usize = 4;

/// `count` of the candidates, for a process that has no runs yet. A longer list begins with a shorter.
pub(crate) fn first_design(candidates: &DMatrix<f64>, count: usize) -> Vec<usize> {
    let dimension = candidates.nrows();
    let kernel = Kernel::round(dimension, 3.0 * (dimension as f64).sqrt(), 1.0, 1.0, 1e-8);
    let weighed = weighed(candidates);
    choose(kernel.between(&weighed, &weighed), kernel.nugget, count)
}

impl Process {
    /// The same, given this process's runs.
    pub fn design(&self, candidates: &DMatrix<f64>, count: usize) -> Vec<usize> {
        choose(self.covariance(&weighed(candidates)), self.kernel.nugget, count)
    }
}

fn weighed(candidates: &DMatrix<f64>) -> DMatrix<f64> {
    candidates.columns(0, candidates.ncols().min(MOST_WEIGHED)).into_owned()
}

/// Each in turn takes the most from the variance summed over the candidates (Cohn, 1996).
fn choose(mut covariance: DMatrix<f64>, nugget: f64, count: usize) -> Vec<usize> {
    let size = covariance.ncols();
    let (mut is_taken, mut chosen) = (vec![false; size.max(count)], Vec::new());
    while chosen.len() < count {
        let is_weighed = chosen.len() < MOST_CHOSEN.min(size);
        let variance = |point: usize| covariance[(point, point)].max(0.0) + nugget;
        let gain = |point: usize| covariance.column(point).norm_squared() / variance(point);
        let mut open = (0..is_taken.len()).filter(|&point| !is_taken[point]);
        let next = if is_weighed && chosen.len() % UNCHOSEN != UNCHOSEN - 1 {
            let gains = open.filter(|&point| point < size).map(|point| (gain(point), point));
            gains.max_by(|left, right| left.0.total_cmp(&right.0)).map(|best| best.1)
        } else {
            open.next()
        };
        let Some(next) = next else { break };
        if is_weighed && next < size {
            let (column, scale) = (covariance.column(next).into_owned(), -variance(next).recip());
            add_product(&mut covariance, scale, &column, transposed(&column));
        }
        is_taken[next] = true;
        chosen.push(next);
    }
    chosen
}

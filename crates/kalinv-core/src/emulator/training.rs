//! Which runs an emulator learns from, and how closely it follows each.

use nalgebra::{DMatrix, DVector};

use crate::Fidelity;

/// Of each fidelity. A fit costs the cube of this.
pub(crate) const MOST_TRAINED: usize = 1500;
/// A run this many times the free distance beyond it is given no weight to speak of.
const FADING: f64 = 12.0;
/// In standard coordinates. Farther out, a linear trend is no guide.
const FARTHEST: f64 = 100.0;

/// A run, as an emulator sees it.
pub(crate) struct Example<'a> {
    /// In standard coordinates.
    pub point: DVector<f64>,
    pub fidelity: Fidelity,
    /// `None` if the run failed.
    pub departures: Option<&'a DVector<f64>>,
    /// Less the log likelihood of a high-fidelity run, and otherwise infinite.
    pub cost: f64,
    /// How far its log posterior is below the best run's.
    pub deficit: f64,
}

/// The deficit that a posterior's samples seldom pass: the mean of χ²/2, four of its sds, and a
/// margin for long tails.
pub(crate) fn plausible_deficit(dimension: usize) -> f64 {
    dimension as f64 / 2.0 + 3.0 * (dimension as f64).sqrt() + 5.0
}

/// What a process is fitted to: one column a run.
pub(super) struct Training {
    pub points: DMatrix<f64>,
    pub values: DMatrix<f64>,
    /// The variance by which the process may miss each run.
    pub slack: Vec<f64>,
    /// The index of each run among the examples.
    pub examples: Vec<usize>,
}

impl Training {
    /// The runs whose example is kept.
    pub fn filter(&self, keep: &dyn Fn(usize) -> bool) -> Self {
        self.select(
            &(0..self.slack.len()).filter(|&run| keep(self.examples[run])).collect::<Vec<_>>(),
        )
    }

    /// At most this many runs, evenly spaced in their order.
    pub fn sample(&self, most: usize) -> Self {
        self.select(&evenly(self.slack.len(), most))
    }

    fn select(&self, runs: &[usize]) -> Self {
        Self {
            points: self.points.select_columns(runs),
            values: self.values.select_columns(runs),
            slack: runs.iter().map(|&run| self.slack[run]).collect(),
            examples: runs.iter().map(|&run| self.examples[run]).collect(),
        }
    }
}

/// At most `most` of the indexes below `count`.
pub(super) fn evenly(count: usize, most: usize) -> Vec<usize> {
    let kept = count.min(most);
    (0..kept).map(|index| index * count / kept).collect()
}

/// The examples of one fidelity that are worth learning, each with the sd by which it may be missed.
///
/// One kernel cannot follow both the posterior and outputs that are thousands of sds away, yet those
/// runs show where the posterior is not. So their slack grows with their `distance` from the
/// outputs of the best run, as Acerbi (2020) does for the log posterior. The nearest `in_full` have
/// none, however far they are.
pub(super) fn choose(
    examples: &[Example],
    fidelity: Fidelity,
    in_full: usize,
    distance: impl Fn(usize) -> f64,
) -> Vec<(usize, f64)> {
    let mut runs: Vec<(usize, f64)> = (examples.iter().enumerate())
        .filter(|(_, run)| run.fidelity == fidelity && run.point.norm() < FARTHEST)
        .filter_map(|(index, run)| run.departures.map(|_| (index, distance(index))))
        .collect();
    let dimension = examples[0].point.len();
    let mut sorted: Vec<f64> = runs.iter().map(|run| run.1).collect();
    sorted.sort_by(f64::total_cmp);
    let counted = sorted.get(in_full).or(sorted.get(sorted.len() / 2));
    let plausible =
        runs.iter().filter(|run| examples[run.0].deficit < plausible_deficit(dimension));
    let free = (plausible.map(|run| run.1).chain(counted.copied()))
        .fold((dimension as f64).sqrt() + 6.0, f64::max);
    runs.retain(|run| run.1 < (1.0 + FADING) * free);
    if runs.len() > MOST_TRAINED {
        runs = least_crowded(examples, &runs);
    }
    let slack = |distance: f64| distance * (distance / free - 1.0).max(0.0) / FADING;
    runs.into_iter().map(|(index, distance)| (index, slack(distance))).collect()
}

/// As many as are trained on: those that lay farthest from all before them, and so taught the most.
fn least_crowded(examples: &[Example], runs: &[(usize, f64)]) -> Vec<(usize, f64)> {
    let point = |run: usize| &examples[runs[run].0].point;
    let room = |run: usize| {
        let before = 0..run.min(2 * MOST_TRAINED);
        before.map(|other| point(run).metric_distance(point(other))).fold(f64::INFINITY, f64::min)
    };
    let mut order: Vec<(f64, usize)> = (0..runs.len()).map(|run| (room(run), run)).collect();
    order.sort_by(|left, right| right.0.total_cmp(&left.0));
    order.truncate(MOST_TRAINED);
    order.sort_by_key(|&(_, run)| run);
    order.into_iter().map(|(_, run)| runs[run]).collect()
}

//! Coordinates in which a posterior has mean zero and unit covariance, and the runs near it.

use kalinv_linalg::{product, svd, transposed};
use nalgebra::{DMatrix, DVector};

/// A direction of the posterior that is this much narrower than the widest is only rounding.
const NO_SPREAD: f64 = 1e-11;
/// In posterior sds: runs that spread less along a direction show no slope there,
const NO_SPAN: f64 = 1e-4;
/// and for less than this it is worth looking at runs that are farther away.
const POOR_SPAN: f64 = 0.03;
/// A surface costs the cube of its runs. More are taken only to hold a whole set of sigma points.
const MOST_RUNS: usize = 240;

pub(super) struct Frame {
    pub mean: DVector<f64>,
    /// n × r: the latent offset of each coordinate.
    pub axes: DMatrix<f64>,
    /// r × n: the inverse of `axes`.
    inverse: DMatrix<f64>,
}

/// The flat space through some points.
pub(super) struct Span {
    pub centre: DVector<f64>,
    /// r × q, orthonormal.
    pub basis: DMatrix<f64>,
    /// The points' spread along each direction, the widest first.
    pub widths: DVector<f64>,
    /// k × q, orthonormal: the points' places along each direction, over its width.
    pub places: DMatrix<f64>,
}

impl Frame {
    /// `None` if the posterior has no spread, or is not finite.
    pub fn new(mean: DVector<f64>, factor: &DMatrix<f64>) -> Option<Self> {
        // Scaled by each dimension's sd, so that units decide no rank.
        let sd: Vec<f64> = factor.row_iter().map(|row| row.norm()).collect();
        let per_sd = |row: usize| if sd[row] > 0.0 { sd[row].recip() } else { 0.0 };
        let found = svd(&factor.map_with_location(|row, _, entry| entry * per_sd(row))).ok()?;
        let rank = found.values.iter().filter(|&&value| value > NO_SPREAD).count();
        let (u, values) = (found.u.columns(0, rank), found.values);
        let axes = u.map_with_location(|row, axis, entry| entry * sd[row] * values[axis]);
        let inverse = u.map_with_location(|row, axis, entry| entry * per_sd(row) / values[axis]);
        (rank > 0).then(|| Self { mean, axes, inverse: inverse.transpose() })
    }

    pub fn rank(&self) -> usize {
        self.axes.ncols()
    }

    /// Of latent points, one a column.
    pub fn coordinates(&self, points: &DMatrix<f64>) -> DMatrix<f64> {
        self.of_offsets(&points.map_with_location(|row, _, value| value - self.mean[row]))
    }

    pub fn of_offsets(&self, offsets: &DMatrix<f64>) -> DMatrix<f64> {
        product(&self.inverse, offsets)
    }
}

impl Span {
    pub fn of(points: &DMatrix<f64>) -> Option<Self> {
        let centre = (points.ncols() > 0).then(|| points.column_mean())?;
        let found = svd(&points.map_with_location(|row, _, value| value - centre[row])).ok()?;
        let least = NO_SPAN.max(NO_SPREAD * found.values[0]);
        let rank = found.values.iter().filter(|&&width| width > least).count();
        Some(Self {
            centre,
            basis: found.u.columns(0, rank).into(),
            widths: found.values.rows(0, rank).into(),
            places: found.v.columns(0, rank).into(),
        })
    }

    pub fn rank(&self) -> usize {
        self.widths.len()
    }

    /// Where points lie along its directions, q × count.
    pub fn along(&self, points: &DMatrix<f64>) -> DMatrix<f64> {
        let offsets = points.map_with_location(|row, _, value| value - self.centre[row]);
        product(transposed(&self.basis), &offsets)
    }
}

/// The columns of `points` to fit: the first of those within the least distance at which they span
/// as much as they can, with a run to spare.
pub(super) fn near(points: &DMatrix<f64>) -> Vec<usize> {
    let rank = points.nrows();
    let distances: Vec<f64> = points.column_iter().map(|point| point.norm()).collect();
    let farthest = distances.iter().copied().filter(|far| far.is_finite()).fold(0.0, f64::max);
    // Sigma points and members are spread √2 times as wide as the posterior.
    let mut reach = 1.5 * (rank as f64).sqrt() + 2.5;
    let (mut best, mut best_merit, mut last) = (Vec::new(), (0, 0, false), Vec::new());
    loop {
        let within = (0..distances.len()).filter(|&run| distances[run] <= reach);
        let runs: Vec<usize> = within.take(MOST_RUNS.max(2 * rank + 20)).collect();
        if runs != last
            && let Some(span) = Span::of(&points.select_columns(&runs))
        {
            let well_spanned = span.widths.iter().filter(|&&width| width > POOR_SPAN).count();
            let merit = (well_spanned, span.rank(), runs.len() > span.rank() + 1);
            if merit > best_merit || best.is_empty() {
                (best, best_merit) = (runs.clone(), merit);
            }
        }
        if best_merit == (rank, rank, true) || reach >= farthest {
            return best;
        }
        (reach, last) = (2.0 * reach, runs);
    }
}

//! The points around a Gaussian's mean at which the model is run, and their differences.

use std::ops::Range;

use kalinv_linalg::{self as linalg, Tall, transposed};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::gaussian::Gaussian;
use crate::kernel::Evidence;
use crate::{MethodName, Settings, SigmaPoints};

/// The step of a finite difference, in sds: small beside the curvature, yet large beside the
/// rounding of a model that prints its outputs.
const DIFFERENCE_STEP: f64 = 1e-3;

/// A rule for placing points. The first point is always the mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Stencil {
    /// BKI (37): a step along each column of the factor, then the same steps back.
    Symmetric,
    /// BKI (35)-(36).
    Simplex,
    /// One small step along each column of the factor, for UKI (15).
    Forward,
}

impl Stencil {
    pub fn of(settings: &Settings) -> Self {
        match (settings.name, settings.sigma_points.unwrap_or_default()) {
            (MethodName::Exki, _) => Self::Forward,
            (_, SigmaPoints::Symmetric) => Self::Symmetric,
            (_, SigmaPoints::Simplex) => Self::Simplex,
        }
    }

    /// The number of points in n dimensions, with the mean.
    pub fn count(self, n: usize) -> usize {
        match self {
            Self::Symmetric => n.saturating_mul(2).saturating_add(1),
            Self::Simplex => n.saturating_add(2),
            Self::Forward => n.saturating_add(1),
        }
    }

    /// The a of BKI (34): a covariance is a Σ (point - mean)(point - mean)ᵀ.
    pub fn weight(self, n: usize) -> f64 {
        let n = n as f64;
        match self {
            Self::Symmetric => (0.5 / n).max(0.125),
            Self::Simplex => n / (4.0 * (n + 1.0)),
            Self::Forward => DIFFERENCE_STEP.powi(-2),
        }
    }

    /// The point across the mean from this one, if there is one.
    pub fn opposite(self, n: usize, point: usize) -> Option<usize> {
        (self == Self::Symmetric && point > 0).then(|| (point - 1 + n) % (2 * n) + 1)
    }

    /// BKI (33): n × count, one column a point.
    pub fn points(self, gaussian: &Gaussian) -> DMatrix<f64> {
        let n = gaussian.mean.len();
        let reach = self.weight(n).sqrt().recip();
        let mut points = DMatrix::zeros(n, self.count(n));
        // For the simplex: the part that a vertex shares with all vertices before it.
        let mut shared = DVector::zeros(n);
        for (index, direction) in gaussian.factor.column_iter().enumerate().rev() {
            match self {
                Self::Symmetric => {
                    let step = direction * (reach * 0.5_f64.sqrt());
                    points.set_column(1 + n + index, &-&step);
                    points.set_column(1 + index, &step);
                }
                Self::Simplex => {
                    let step = direction * (reach * simplex_entry(index + 1));
                    points.set_column(2 + index, &(&shared - &step * (index + 1) as f64));
                    shared += step;
                    points.set_column(1, &shared);
                }
                Self::Forward => points.set_column(1 + index, &(direction * reach)),
            }
        }
        points.column_iter_mut().for_each(|mut point| point += &gaussian.mean);
        points
    }

    /// The Y and r of the residuals at [`points`](Self::points), m × count.
    ///
    /// The first n columns of Y are first differences: the change of the residual along each
    /// column of the factor. The rest are second differences, which move no parameter and so act
    /// as added noise. Together they are a rotation of √a (residual - residual at the mean), so
    /// they give the covariances of BKI (40).
    pub fn evidence(self, n: usize, residuals: &DMatrix<f64>, weight: f64) -> Evidence {
        let fill = |rows: Range<usize>, block: &mut [f64]| {
            let point = |index: usize| {
                &residuals.as_slice()[index * residuals.nrows()..][rows.start..rows.end]
            };
            let (differences, centre) = block.split_at_mut(block.len() - rows.len());
            centre.copy_from_slice(point(0));
            self.differences(n, &point, differences);
        };
        let (rows, columns) = residuals.shape();
        Evidence::compress(&Tall { rows, columns, fill: &fill }, weight)
    }

    /// How the residuals at the points, m × count, say that the residual changes from the mean to
    /// these `coordinates`: their first differences times those, by BKI (34).
    pub fn change(self, residuals: &DMatrix<f64>, coordinates: &DVector<f64>) -> DVector<f64> {
        let n = coordinates.len();
        let standard = Gaussian::independent(&DVector::zeros(n), &DVector::repeat(n, 1.0));
        let mut weights =
            linalg::apply(transposed(&self.points(&standard)), coordinates.as_slice());
        weights[0] = -weights.sum();
        linalg::apply(residuals, weights.as_slice()) * self.weight(n)
    }

    /// Writes some rows of the Y of [`evidence`](Self::evidence), given those rows of each `point`'s
    /// residual. A `block` of n + 1 columns is enough for the first differences.
    pub fn differences<'a>(self, n: usize, point: &dyn Fn(usize) -> &'a [f64], block: &mut [f64]) {
        let (centre, scale) = (point(0), self.weight(n).sqrt());
        let height = centre.len();
        let (first, second) = block.split_at_mut(n * height);
        if self == Self::Simplex {
            (0..height).for_each(|row| second[row] = point(1)[row] - centre[row]);
        }
        for (index, first) in first.chunks_exact_mut(height).enumerate() {
            match self {
                Self::Symmetric => {
                    let (ahead, behind) = (point(1 + index), point(1 + n + index));
                    let scale = scale * 0.5_f64.sqrt();
                    let changes = (ahead.iter().zip(behind).zip(centre))
                        .map(|((ahead, behind), centre)| (ahead - centre, behind - centre));
                    for (slot, (ahead, behind)) in first.iter_mut().zip(changes.clone()) {
                        *slot = scale * (ahead - behind);
                    }
                    let second = second.get_mut(index * height..).unwrap_or_default();
                    for (slot, (ahead, behind)) in second.iter_mut().zip(changes) {
                        *slot = scale * (ahead + behind);
                    }
                }
                Self::Simplex => {
                    // `second` holds the sum over the vertices so far.
                    let (vertex, d) = (point(2 + index), (index + 1) as f64);
                    let scale = scale * simplex_entry(index + 1);
                    for row in 0..height {
                        let change = vertex[row] - centre[row];
                        first[row] = scale * (second[row] - d * change);
                        second[row] += change;
                    }
                }
                Self::Forward => {
                    let ahead = point(1 + index);
                    (0..height).for_each(|row| first[row] = scale * (ahead[row] - centre[row]));
                }
            }
        }
        if self == Self::Simplex {
            second.iter_mut().for_each(|sum| *sum *= scale / ((n + 1) as f64).sqrt());
        }
    }

    /// The norm of the residual's departure from a linear model one sd of the stencil's Gaussian
    /// from its mean: along the worst column of the factor, or for the simplex averaged over them.
    pub fn nonlinearity(self, n: usize, evidence: &Evidence) -> Option<f64> {
        let second = evidence.sensitivity.columns_range(n..);
        let largest = second.column_iter().map(|column| column.norm()).reduce(f64::max)?;
        let (a, n) = (self.weight(n), n as f64);
        Some(match self {
            Self::Simplex => largest * (a * (n + 1.0)).sqrt() / n,
            Self::Symmetric | Self::Forward => largest * (2.0 * a).sqrt(),
        })
    }
}

/// √a times the repeated entry in row d of BKI (36). The first row, (35), has the other sign.
fn simplex_entry(d: usize) -> f64 {
    let entry = ((d * (d + 1)) as f64).sqrt().recip();
    if d == 1 { -entry } else { entry }
}

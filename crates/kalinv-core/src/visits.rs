//! The best run of some past batches, kept as a test of the sds that needs no further run.
//!
//! If a parameter has an sd of s, moving it by d s changes the whitened residual of data and prior
//! by at least d. Two runs that fit alike, and differ far less than that, show s to be too small.
//! A model's noise only adds to their difference, so it raises no false alarm.

use nalgebra::{DVector, DVectorView};
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use crate::method::{Points, Residuals};
use crate::problem::LatentPrior;

/// The most visits kept, and the most numbers in their points.
const MOST_VISITS: usize = 16;
const MOST_NUMBERS: usize = 1 << 18;

/// A residual is folded into this many numbers, which keep distances to about a tenth.
const SKETCH: usize = 64;

/// Runs fit alike when their squared misfits differ by less than this, plus one a dimension.
const ALIKE: f64 = 9.0;

/// An sd has collapsed when it is too small by this factor. A skewed posterior reaches 2 or 3.
const COLLAPSE: f64 = 4.0;

/// A search that froze far from the data has no two runs that fit alike, since noise moves a large
/// misfit a lot. Runs that differ by under half of it count then, but only for this factor.
const FREEZE: f64 = 50.0;

/// Residuals count as at least this far apart, since nearer runs say little about an sd.
const LEAST_DIFFERENCE: f64 = 2.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Visit {
    point: DVector<f64>,
    /// Of data and prior.
    misfit: f64,
    /// Of the data's residual.
    sketch: DVector<f64>,
}

/// Oldest first.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Visits(Vec<Visit>);

impl Visits {
    /// Notes a batch's best run. A trial step is left out, since it may be no part of the answer.
    pub fn record(&mut self, prior: &LatentPrior, points: &Points, residuals: &Residuals) {
        let worked = (0..residuals.failed.len()).filter(|&run| !residuals.failed[run]);
        let best = worked.min_by(|a, b| residuals.norms[*a].total_cmp(&residuals.norms[*b]));
        let Some(best) = best.filter(|_| residuals.failed.len() > 1 || points.jacobian) else {
            return;
        };
        let point = points.latent.column(best).into_owned();
        let misfit = prior.misfit(&point, residuals.norms[best]);
        let latest = Visit { point, misfit, sketch: sketch(residuals.matrix.column(best)) };
        if self.0.len() >= (MOST_NUMBERS / latest.point.len()).clamp(2, MOST_VISITS) {
            // The oldest of those that fit are the farthest from a search that narrows.
            let useless = self.0.iter().position(|visit| !visit.fits_like(&latest));
            self.0.remove(useless.unwrap_or(self.0.len() - 1));
        }
        self.0.push(latest);
    }

    /// Keeps the visits to the points wanted.
    pub fn retain(&mut self, is_wanted: impl Fn(&DVector<f64>) -> bool) {
        self.0.retain(|visit| is_wanted(&visit.point));
    }

    /// By dimension: the distance in `sd`s between the latest run and one that shows that sd to have
    /// collapsed, or 0 if none does.
    pub fn contradictions(&self, prior: &LatentPrior, sd: &DVector<f64>) -> DVector<f64> {
        let mut farthest = DVector::<f64>::zeros(sd.len());
        let Some((latest, earlier)) = self.0.split_last() else { return farthest };
        for visit in earlier {
            let offset = &visit.point - &latest.point;
            let of_prior = offset.component_mul(&prior.weights()).norm();
            let difference = visit.sketch.metric_distance(&latest.sketch).hypot(of_prior);
            let factor = if visit.fits_like(latest) {
                COLLAPSE
            } else if difference < latest.misfit / 2.0 {
                FREEZE
            } else {
                continue;
            };
            let limit = factor * difference.max(LEAST_DIFFERENCE);
            farthest.zip_apply(&offset.abs().component_div(sd), |farthest, distance| {
                if distance > limit {
                    *farthest = distance.max(*farthest);
                }
            });
        }
        farthest
    }
}

impl Visit {
    fn fits_like(&self, other: &Self) -> bool {
        self.misfit.powi(2) - other.misfit.powi(2) < ALIKE + self.point.len() as f64
    }
}

/// Adds the values into [`SKETCH`] sums with random signs. No more values than that stay as they are.
fn sketch(residual: DVectorView<f64>) -> DVector<f64> {
    let mut sums = DVector::zeros(SKETCH.min(residual.len()));
    for (index, values) in (0_u64..).zip(residual.as_slice().chunks(SKETCH)) {
        let signs = xxh3_64(&index.to_le_bytes());
        for (place, (sum, value)) in sums.as_mut_slice().iter_mut().zip(values).enumerate() {
            *sum += if signs >> place & 1 == 0 { *value } else { -value };
        }
    }
    sums
}

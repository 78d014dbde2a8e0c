//! The prior as data: the lower block of the augmented map, BKI (16)-(18).

use std::ops::Range;

use kalinv_linalg::Tall;
use nalgebra::{DMatrix, DVector};

use crate::kernel::Evidence;
use crate::problem::LatentPrior;

/// The widest that a flat dimension's search gets, in units of its start_sd. Where the data say
/// nothing the prediction widens it at every iteration, until rounding would swamp the directions
/// that they do inform.
const WIDEST_SEARCH: f64 = 1e5;

/// The limit is not applied to a search this many times narrower, so it leaves those exact.
const LIMIT_MARGIN: f64 = 100.0;

/// The prior's misfit at mean + `factor` c, where `factor` is n × k. `weight` is the most that it
/// will be weighted by.
///
/// A flat dimension adds no row (FLAT (2.12)), unless its search nears [`WIDEST_SEARCH`]. Its row
/// is then centred on the mean, which it therefore does not bias.
pub(crate) fn prior_evidence(
    prior: &LatentPrior,
    mean: &DVector<f64>,
    factor: &DMatrix<f64>,
    weight: f64,
) -> Evidence {
    let origin = DVector::zeros(mean.len());
    Factor { columns: factor, origin: &origin, scale: 1.0 }.evidence(prior, mean, weight)
}

/// The factor scale (columns - origin), as an ensemble has it with no copy.
pub(super) struct Factor<'a> {
    pub columns: &'a DMatrix<f64>,
    pub origin: &'a DVector<f64>,
    pub scale: f64,
}

struct Row {
    dimension: usize,
    origin: f64,
    /// What whitens a column less the origin.
    scale: f64,
    residual: f64,
}

impl Factor<'_> {
    /// See [`prior_evidence`].
    pub fn evidence(&self, prior: &LatentPrior, mean: &DVector<f64>, weight: f64) -> Evidence {
        let rows: Vec<Row> =
            (0..mean.len()).filter_map(|index| self.row(prior, mean, index)).collect();
        let fill = |range: Range<usize>, block: &mut [f64]| {
            let rows = &rows[range];
            let mut columns = self.columns.as_slice().chunks_exact(mean.len());
            for out in block.chunks_exact_mut(rows.len()) {
                let slots = out.iter_mut().zip(rows);
                match columns.next() {
                    Some(z) => slots.for_each(|(slot, row)| {
                        *slot = (z[row.dimension] - row.origin) * row.scale
                    }),
                    None => slots.for_each(|(slot, row)| *slot = row.residual),
                }
            }
        };
        let columns = self.columns.ncols() + 1;
        Evidence::compress(&Tall { rows: rows.len(), columns, fill: &fill }, weight)
    }

    fn row(&self, prior: &LatentPrior, mean: &DVector<f64>, dimension: usize) -> Option<Row> {
        let origin = self.origin[dimension];
        let (sd, offset) = if prior.flat[dimension] {
            let widest = WIDEST_SEARCH * prior.start_sd[dimension];
            let width = self.columns.row(dimension).add_scalar(-origin).norm() * self.scale;
            (width * LIMIT_MARGIN > widest).then_some((widest, 0.0))?
        } else {
            (prior.sd[dimension], mean[dimension] - prior.mean[dimension])
        };
        Some(Row { dimension, origin, scale: self.scale / sd, residual: offset / sd })
    }
}

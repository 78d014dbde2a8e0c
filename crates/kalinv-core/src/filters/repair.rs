//! Replacing the failed points of a stencil by points nearer its mean.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::method::{Anchor, Points, Residuals};

/// Where a failed point is tried next, as a share of its offset from the mean. The negative ones
/// serve a mean at the very edge of where the model works.
const SHARES: [f64; 8] = [
    1.0 / 2.0,
    1.0 / 4.0,
    -1.0 / 8.0,
    1.0 / 16.0,
    -1.0 / 64.0,
    1.0 / 256.0,
    -1.0 / 1024.0,
    1.0 / 4096.0,
];

/// To save rounds, each failed point has up to this many replacements at once.
const MOST_AT_ONCE: usize = 4;

/// The residuals of a stencil whose mean, the first point, worked.
///
/// A replacement's residual is extended along its line to the point that failed, so a linear
/// model gives the very same analysis.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Repair {
    /// m × count.
    residuals: DMatrix<f64>,
    /// The columns still to fill.
    missing: Vec<usize>,
    /// How often they have failed.
    failures: usize,
}

impl Repair {
    /// After a batch of the whole stencil.
    pub fn new(residuals: DMatrix<f64>, failed: &[bool]) -> Self {
        let missing = (1..failed.len()).filter(|&point| failed[point]).collect();
        Self { residuals, missing, failures: 1 }
    }

    /// After a run of the mean alone: the other `count` - 1 points are yet to be tried.
    pub fn around(mean_residual: &[f64], count: usize) -> Self {
        let mut residuals = DMatrix::zeros(mean_residual.len(), count);
        residuals.column_mut(0).copy_from_slice(mean_residual);
        Self { residuals, missing: (1..count).collect(), failures: 0 }
    }

    pub fn is_complete(&self) -> bool {
        self.missing.is_empty()
    }

    /// The residuals at all of the stencil's points, once complete.
    pub fn into_residuals(self) -> DMatrix<f64> {
        self.residuals
    }

    /// The shares to try next, of which the first that works is kept. An `eager` batch has several,
    /// but no more runs than the stencil, or than one point has shares.
    fn shares(&self, eager: bool) -> &'static [f64] {
        let Some(tried) = self.failures.checked_sub(1) else { return &[1.0] };
        let room = self.residuals.ncols().max(SHARES.len()) / self.missing.len();
        let count = if eager { room.min(MOST_AT_ONCE) } else { 1 };
        &SHARES[tried..SHARES.len().min(tried + count)]
    }

    /// The replacements, given all of the stencil's points.
    pub fn ask(&self, stencil: &DMatrix<f64>, eager: bool) -> Points {
        let shares = self.shares(eager);
        let mut latent = stencil.select_columns(&self.missing.repeat(shares.len()));
        for (index, mut point) in latent.column_iter_mut().enumerate() {
            point -= stencil.column(0);
            point.axpy(1.0, &stencil.column(0), shares[index / self.missing.len()]);
        }
        Points { latent, accurate: 0, anchor: Anchor::Unchanged, jacobian: false }
    }

    /// Takes the residuals at the points of [`ask`](Self::ask).
    pub fn tell(&mut self, replacements: &Residuals, eager: bool) -> Result<(), Error> {
        let (shares, centre) = (self.shares(eager), self.residuals.column(0).into_owned());
        let mut still_missing = Vec::new();
        for (index, &point) in self.missing.iter().enumerate() {
            let mut tries = (index..).step_by(self.missing.len()).zip(shares);
            if let Some((run, &share)) = tries.find(|(run, _)| !replacements.failed[*run]) {
                let change = (replacements.matrix.column(run) - &centre) / share;
                self.residuals.set_column(point, &(change + &centre));
            } else {
                still_missing.push(point);
            }
        }
        self.failures += shares.len();
        if !still_missing.is_empty() && self.failures > SHARES.len() {
            return Err(Error::TooManyFailures(format!(
                "the model works at the mean, but {} of the {} points around it still failed after {} tries ever nearer to it; fix the model, or bound the parameters to where it works",
                still_missing.len(),
                self.residuals.ncols() - 1,
                SHARES.len(),
            )));
        }
        self.missing = still_missing;
        Ok(())
    }
}

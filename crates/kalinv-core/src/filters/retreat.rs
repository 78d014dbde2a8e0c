//! Stepping a failed mean back toward a point that worked.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use crate::Error;
use crate::method::{Points, Residuals};

/// The share of the failed step that each try keeps.
const SHARES: [f64; 8] =
    [1.0 / 2.0, 1.0 / 4.0, 1.0 / 8.0, 1.0 / 16.0, 1.0 / 64.0, 1.0 / 512.0, 1.0 / 8192.0, 0.0];

/// A search for a point where the model works, on the line from a failed mean to a known one.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Retreat {
    failed: DVector<f64>,
    worked: DVector<f64>,
    tries: usize,
}

impl Retreat {
    /// With no earlier mean that `worked`, the batch's best-fitting point stands in for it.
    pub fn new(
        failed: DVector<f64>,
        worked: Option<&DVector<f64>>,
        points: &Points,
        residuals: &Residuals,
    ) -> Result<Self, Error> {
        let best = || {
            let misfit = |point: &usize| residuals.matrix.column(*point).norm_squared();
            let survivors = (0..residuals.failed.len()).filter(|&point| !residuals.failed[point]);
            let best = survivors.min_by(|a, b| misfit(a).total_cmp(&misfit(b)))?;
            Some(points.latent.column(best).into_owned())
        };
        let worked = worked.cloned().or_else(best).ok_or_else(|| {
            Error::TooManyFailures(
                "no run of the first batch gave usable outputs; fix the model, or start where it works".into(),
            )
        })?;
        Ok(Self { failed, worked, tries: 0 })
    }

    /// The number of points given so far, the present one included.
    pub fn tries(&self) -> usize {
        self.tries + 1
    }

    /// The point to try.
    pub fn point(&self) -> DVector<f64> {
        &self.worked + (&self.failed - &self.worked) * SHARES[self.tries]
    }

    /// Moves on after that point failed too.
    pub fn step_back(&mut self) -> Result<(), Error> {
        if self.tries() == SHARES.len() {
            return Err(Error::TooManyFailures(format!(
                "the model failed at the mean, and at {} points on the way back to where it last worked, that place included; fix the model and resume",
                SHARES.len(),
            )));
        }
        self.tries += 1;
        Ok(())
    }
}

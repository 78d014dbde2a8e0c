//! Points that move by Metropolis steps: the chains, and the particles of `smc`.

use std::ops::Range;

use nalgebra::{DMatrix, DVectorView};
use rand::RngExt;
use serde::{Deserialize, Serialize};

use super::target::{average_fit, misfits, prior_potential};
use crate::method::{Context, Residuals};
use crate::{Error, Fit};

/// Where each walker is, and what the model gave there.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Walkers {
    /// n × J.
    pub points: DMatrix<f64>,
    /// m × J, whitened. Empty until the first points have been run.
    residuals: DMatrix<f64>,
    /// Less the log likelihood; infinite for a walker whose runs have all failed.
    pub misfits: Vec<f64>,
    /// Whether any proposal of this iteration could be run.
    worked: bool,
}

impl Walkers {
    pub fn new(points: DMatrix<f64>) -> Self {
        Self { points, residuals: DMatrix::zeros(0, 0), misfits: Vec::new(), worked: false }
    }

    pub fn len(&self) -> usize {
        self.points.ncols()
    }

    /// Whether the first points have been run.
    pub fn started(&self) -> bool {
        !self.misfits.is_empty()
    }

    /// Takes the runs at the first points.
    pub fn start(&mut self, context: &Context, residuals: Residuals) {
        self.misfits = misfits(context, &residuals);
        self.residuals = residuals.matrix;
    }

    /// Moves each of `movers` to its proposal or not, and returns how many moved. The target is the
    /// prior times the likelihood to the power `temperature`, and is zero where a run fails.
    /// `asymmetry(column, from, to)` is ln q(from | to) - ln q(to | from) for the proposal density q.
    pub fn metropolis(
        &mut self,
        context: &Context,
        movers: Range<usize>,
        (proposals, residuals): (&DMatrix<f64>, &Residuals),
        temperature: f64,
        asymmetry: impl Fn(usize, DVectorView<f64>, DVectorView<f64>) -> f64,
    ) -> usize {
        let prior = context.problem.prior();
        let mut rng = context.stream("accept", 0);
        let mut moved = 0;
        self.worked |= residuals.failed.contains(&false);
        for (column, (walker, misfit)) in movers.zip(misfits(context, residuals)).enumerate() {
            let (from, to) = (self.points.column(walker), proposals.column(column));
            let log_ratio = temperature * (self.misfits[walker] - misfit)
                + (prior_potential(prior, from) - prior_potential(prior, to))
                + asymmetry(column, from, to);
            let chance: f64 = rng.random();
            if misfit.is_finite() && libm::log(chance) < log_ratio {
                self.points.set_column(walker, &to);
                self.residuals.set_column(walker, &residuals.matrix.column(column));
                self.misfits[walker] = misfit;
                moved += 1;
            }
        }
        moved
    }

    /// Makes each walker a copy of its parent.
    pub fn descend_from(&mut self, parents: &[usize]) {
        self.points = self.points.select_columns(parents);
        self.residuals = self.residuals.select_columns(parents);
        self.misfits = parents.iter().map(|&parent| self.misfits[parent]).collect();
    }

    /// Gives the fit, or an error if the model has stopped working, when no walker can ever move.
    pub fn end_iteration(&mut self, context: &Context) -> Result<Fit, Error> {
        if !std::mem::take(&mut self.worked) {
            return Err(Error::TooManyFailures(
                "every run of a whole iteration failed; fix the model, or bound the parameters to where it works".into(),
            ));
        }
        let failed: Vec<bool> = self.misfits.iter().map(|misfit| misfit.is_infinite()).collect();
        Ok(average_fit(context, &self.residuals, &failed))
    }
}

//! The states that a sampler has passed through, thinned so that they take bounded room.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::mixing;
use crate::ChainQuality;

/// Thinning halves the draws, and what is left must still allow an error of 0.01 sd.
const MOST_DRAWS: usize = 40_000;

/// Fewer draws are kept where they would hold more numbers than this.
const MOST_NUMBERS: usize = 2_000_000;

/// Whatever their size, this many states are needed to judge how they mix.
const LEAST_STATES: usize = 24;

/// Every `stride`-th state since burn-in.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct History {
    states: Vec<State>,
    /// States of the iteration under way, which are not yet part of the answer.
    pending: Vec<State>,
    /// Steps taken so far.
    steps: u64,
    stride: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
struct State {
    step: u64,
    /// n × members.
    points: DMatrix<f64>,
}

impl History {
    /// Starts from the initial points, which burn-in will drop.
    pub fn new(points: DMatrix<f64>, stride: u64) -> Self {
        Self { states: vec![State { step: 0, points }], pending: Vec::new(), steps: 0, stride }
    }

    pub fn steps(&self) -> u64 {
        self.steps
    }

    /// The states that make up the answer, oldest first. There is at least one.
    pub fn states(&self) -> impl ExactSizeIterator<Item = &DMatrix<f64>> {
        self.states.iter().map(|state| &state.points)
    }

    /// Takes the state after one more step.
    pub fn record(&mut self, points: &DMatrix<f64>) {
        self.steps += 1;
        if self.steps.is_multiple_of(self.stride) {
            self.pending.push(State { step: self.steps, points: points.clone() });
        }
    }

    /// Ends an iteration: the answer is now the states after step `burn_in`.
    pub fn close(&mut self, burn_in: u64) {
        self.states.append(&mut self.pending);
        self.drop_oldest(self.states.partition_point(|state| state.step <= burn_in));
        let (dimension, members) = self.states[0].points.shape();
        let room = (MOST_DRAWS.min(MOST_NUMBERS / dimension) / members).max(LEAST_STATES);
        while self.states.len() > room {
            self.stride *= 2;
            self.states.retain(|state| state.step.is_multiple_of(self.stride));
        }
    }

    /// Drops up to `count` states, but never the last.
    pub fn drop_oldest(&mut self, count: usize) {
        self.states.drain(..count.min(self.states.len() - 1));
    }

    /// All draws, one a column.
    pub fn samples(&self) -> DMatrix<f64> {
        let (dimension, members) = self.states[0].points.shape();
        let numbers: Vec<&[f64]> = self.states().map(DMatrix::as_slice).collect();
        DMatrix::from_vec(dimension, members * self.states.len(), numbers.concat())
    }

    /// Anomalies A of each member from its own mean, with A Aᵀ the average of their covariances.
    pub fn scatter(&self) -> DMatrix<f64> {
        let mut scatter = self.samples();
        let (count, members) = (self.states.len(), self.states[0].points.ncols());
        let means = self.states().sum::<DMatrix<f64>>() / count as f64;
        for state in 0..count {
            let mut block = scatter.columns_mut(state * members, members);
            block -= &means;
        }
        scatter / ((count * members) as f64).sqrt()
    }

    /// The worst over latent dimensions. Distances from the mean count for R-hat too, since
    /// chains may agree on the mean and not on the spread.
    pub fn quality(&self) -> ChainQuality {
        let (dimension, members) = self.states[0].points.shape();
        ChainQuality::worst((0..dimension).map(|row| {
            let draws = DMatrix::from_fn(self.states.len(), members, |state, member| {
                self.states[state].points[(row, member)]
            });
            let centred = draws.add_scalar(-draws.mean());
            let location = mixing::quality(&centred);
            ChainQuality { r_hat: location.r_hat.max(mixing::r_hat(&centred.abs())), ..location }
        }))
    }
}

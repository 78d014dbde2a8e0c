//! The first iterations, in which the misfit is the search's and not yet the noise's.
//!
//! It would pass for large or correlated noise. The data would then hardly pull against the prior,
//! and the search would stall. So the noise is held at a hopeful guess until the fit stops improving.

use serde::{Deserialize, Serialize};

use crate::observations::{Likelihood, Values};

/// Up to this mean square under the guess, the model explains nine tenths of the data's variance.
/// The data then pull hard enough whatever the noise, and the search is not drawn out.
const FAIR_FIT: f64 = 100.0;

/// The share of a fair fit's squared misfit that a step must promise to remove.
const AMPLE_PROMISE: f64 = 0.5;

/// An iteration that takes less than this share off the least squared misfit is idle.
const LEAST_PROGRESS: f64 = 0.025;

/// The idle iterations in a row that end the search of a fair fit, and of a poor one, which may be
/// crossing a plateau.
const MOST_IDLE: [u32; 2] = [2, 5];

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Search {
    /// The least squared misfit so far, in terms of the present weights.
    least: f64,
    idle: u32,
}

/// What an iteration's runs say of the squared misfit.
pub(super) struct Outlook {
    /// Under the weights that they were made for, and under the new ones.
    pub misfits: [f64; 2],
    /// The part of the latter that the linear model promises to remove.
    pub promised: f64,
    pub values: usize,
    pub axes: usize,
}

impl Search {
    pub const NEW: Self = Self { least: f64::MAX, idle: 0 };

    /// `None` if the search is over.
    pub fn after(self, outlook: &Outlook) -> Option<Self> {
        let ([old, new], axes) = (outlook.misfits, outlook.axes as f64);
        let is_poor = new > FAIR_FIT * outlook.values as f64;
        let next = match old < (1.0 - LEAST_PROGRESS) * self.least {
            true => Self { least: new, idle: 0 },
            false => Self { least: self.least * (new / old), idle: self.idle + 1 },
        };
        // A step of one sd along each axis would be within the noise.
        let wanted = if is_poor { FAIR_FIT * axes } else { axes.max(AMPLE_PROMISE * new) };
        (outlook.promised > wanted && next.idle < MOST_IDLE[usize::from(is_poor)]).then_some(next)
    }
}

/// The first guesses, with each scale lowered to what the misfit allows.
pub(super) fn hopeful(likelihood: &Likelihood, of_misfit: Values) -> Values {
    let start = likelihood.start();
    Values {
        level: start.level.min(of_misfit.level),
        proportion: start.proportion.min(of_misfit.proportion),
        ..start
    }
}

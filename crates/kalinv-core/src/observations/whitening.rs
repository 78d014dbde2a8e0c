//! A square root of a noise covariance: diag(sd) times a root of the correlation.

use kalinv_linalg::{apply, cholesky, solve_lower, transposed};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::Markov;

/// A value whose variance is explained by the others to within this share has no noise of its own.
const SINGULAR: f64 = 1e-13;

/// Over the m values that are not missing.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Whitening {
    #[serde(with = "crate::parameters::repeats")]
    pub sd: Vec<f64>,
    pub coupling: Coupling,
    pub shrinkage: Option<f64>,
}

/// A square root of the correlation of the errors.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Coupling {
    None,
    /// The lower Cholesky factor, m × m.
    Dense(DMatrix<f64>),
    /// The symmetric root, scale (I + B diag(forward) Bᵀ), for orthogonal columns B, m × k.
    /// Its inverse is (I + B diag(inverse) Bᵀ) / scale.
    LowRank {
        basis: DMatrix<f64>,
        scale: f64,
        forward: DVector<f64>,
        inverse: DVector<f64>,
    },
    Markov(Markov),
}

impl Coupling {
    /// `None` unless the correlation is positive definite.
    pub fn dense(correlation: DMatrix<f64>) -> Option<Self> {
        let lower = cholesky(&correlation).ok()?;
        lower.diagonal().iter().all(|pivot| pivot * pivot > SINGULAR).then_some(Self::Dense(lower))
    }

    /// Makes errors of unit sd independent.
    pub fn remove(&self, values: &mut [f64]) {
        match self {
            Self::None => {}
            Self::Dense(lower) => {
                let mut column = DMatrix::from_column_slice(values.len(), 1, values);
                solve_lower(lower, &mut column);
                values.copy_from_slice(column.as_slice());
            }
            Self::LowRank { basis, scale, inverse, .. } => {
                apply_low_rank(basis, inverse, 1.0 / scale, values);
            }
            Self::Markov(markov) => markov.remove(values),
        }
    }

    /// The inverse of `remove`.
    pub fn restore(&self, values: &mut [f64]) {
        match self {
            Self::None => {}
            Self::Dense(lower) => {
                let product = apply(lower, values);
                values.copy_from_slice(product.as_slice());
            }
            Self::LowRank { basis, scale, forward, .. } => {
                apply_low_rank(basis, forward, *scale, values);
            }
            Self::Markov(markov) => markov.restore(values),
        }
    }
}

/// values ← scale (I + B diag(gains) Bᵀ) values.
fn apply_low_rank(basis: &DMatrix<f64>, gains: &DVector<f64>, scale: f64, values: &mut [f64]) {
    let coefficients = apply(transposed(basis), values).component_mul(gains);
    let change = apply(basis, coefficients.as_slice());
    for (value, change) in values.iter_mut().zip(change.as_slice()) {
        *value = scale * (*value + change);
    }
}

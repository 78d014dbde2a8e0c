//! Comparing a result with what it should be.

use nalgebra::{DMatrix, DVector};
use serde_json::Value;

/// The numbers in a JSON value, nested lists row by row.
#[track_caller]
pub fn numbers(value: &Value) -> Vec<f64> {
    match value {
        Value::Array(items) => items.iter().flat_map(numbers).collect(),
        other => vec![other.as_f64().unwrap_or_else(|| panic!("{other} is not a number"))],
    }
}

#[derive(Clone, Debug)]
pub struct Gaussian {
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

impl Gaussian {
    /// From an object with `mean` and `covariance`.
    pub fn from_json(value: &Value) -> Self {
        let mean = DVector::from_vec(numbers(&value["mean"]));
        let covariance =
            DMatrix::from_row_slice(mean.len(), mean.len(), &numbers(&value["covariance"]));
        Self { mean, covariance }
    }

    /// The latent estimate of a result.json.
    pub fn of_result(result: &Value) -> Self {
        Self::from_json(&result["latent"])
    }

    /// The worst error in `expected`'s sds: of a mean by its sd, of a covariance by the product of two.
    pub fn distance_from(&self, expected: &Self) -> f64 {
        let sd = expected.covariance.diagonal().map(f64::sqrt);
        let means = (&self.mean - &expected.mean).component_div(&sd);
        let covariances =
            (&self.covariance - &expected.covariance).component_div(&(&sd * sd.transpose()));
        means
            .iter()
            .chain(&covariances)
            .map(|error| error.abs())
            .max_by(f64::total_cmp)
            .expect("a dimension")
    }

    #[track_caller]
    pub fn assert_near(&self, expected: &Self, sds: f64) {
        let distance = self.distance_from(expected);
        assert!(distance <= sds, "{distance:e} sds apart, over {sds:e}:\n{self:?}\n{expected:?}");
    }
}

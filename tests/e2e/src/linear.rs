//! Linear problems, whose posterior has a closed form.

use nalgebra::{DMatrix, DVector};
use serde_json::Value;

use crate::{Gaussian, model_table};

/// y = G theta + noise, with a standard normal prior on the vector `theta`.
#[derive(Clone, Debug)]
pub struct Linear {
    /// The rows of G.
    pub matrix: Vec<Vec<f64>>,
    pub data: Vec<f64>,
    pub noise_sd: f64,
}

impl Linear {
    /// The over-determined system of BKI 4.2.
    pub fn over() -> Self {
        Self {
            matrix: vec![vec![1.0, 2.0], vec![3.0, 4.0], vec![5.0, 6.0]],
            data: vec![3.0, 7.0, 10.0],
            noise_sd: 0.1,
        }
    }

    /// The under-determined system of BKI 4.2.
    pub fn under() -> Self {
        Self { matrix: vec![vec![1.0, 2.0]], data: vec![3.0], noise_sd: 0.1 }
    }

    /// The `[parameters]` and `[observations]` tables.
    pub fn tables(&self) -> String {
        format!(
            "[parameters.theta]\nsize = {}\nmean = 0\nsd = 1\n\n[observations.y]\nvalues = {:?}\nsd = {:?}\n",
            self.matrix[0].len(),
            self.data,
            self.noise_sd
        )
    }

    /// A whole config, with further arguments for the test model. It ends within `[model]`.
    pub fn config(&self, arguments: &[&str]) -> String {
        let matrix = Value::from(self.matrix.clone()).to_string();
        format!("{}\n{}", self.tables(), model_table(&[&["linear", &matrix], arguments].concat()))
    }

    /// BKI (24).
    pub fn posterior(&self) -> Gaussian {
        let size = self.matrix[0].len();
        let whitened =
            DMatrix::from_row_slice(self.data.len(), size, &self.matrix.concat()) / self.noise_sd;
        let covariance = (whitened.transpose() * &whitened + DMatrix::identity(size, size))
            .try_inverse()
            .expect("a precision is positive definite");
        let mean = &covariance * whitened.transpose() * DVector::from_column_slice(&self.data)
            / self.noise_sd;
        Gaussian { mean, covariance }
    }
}

//! The Gaussian noise that a Kalman method works with in place of an observation's own.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::Markov;

/// An invertible map from departures d to residuals: M d + offset.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Weights {
    /// M is these factors, and then the autoregression's map and its factors.
    #[serde(with = "crate::parameters::repeats")]
    factors: Vec<f64>,
    serial: Option<(Markov, Vec<f64>)>,
    /// Empty for none.
    offset: Vec<f64>,
}

impl Weights {
    /// For errors with these sds whose innovations have these root weights.
    pub fn new(sds: &[f64], markov: Option<Markov>, emphasis: Vec<f64>) -> Self {
        let mut factors: Vec<f64> = sds.iter().map(|sd| sd.recip()).collect();
        if markov.is_none() {
            multiply(&mut factors, &emphasis);
        }
        Self { factors, serial: markov.map(|markov| (markov, emphasis)), offset: Vec::new() }
    }

    /// With the offset that gives half the sum of squares this `gradient` at these `departures`.
    pub fn with_gradient(mut self, departures: &[f64], mut gradient: Vec<f64>) -> Self {
        divide(&mut gradient, &self.factors);
        if let Some((markov, emphasis)) = &self.serial {
            markov.push_forward(&mut gradient);
            divide(&mut gradient, emphasis);
        }
        let mut weighed = departures.to_vec();
        self.weigh_change(&mut weighed);
        self.offset = gradient.iter().zip(weighed).map(|(wanted, got)| wanted - got).collect();
        self
    }

    /// With the offset that makes the residual of the `ignored` rows zero at these `departures`.
    pub fn ignoring(mut self, departures: &[f64], ignored: impl Fn(usize) -> bool) -> Self {
        let offset = |row: usize| -f64::from(ignored(row)) * self.factors[row] * departures[row];
        self.offset = (0..departures.len()).map(offset).collect();
        self
    }

    /// M.
    pub fn weigh_change(&self, values: &mut [f64]) {
        multiply(values, &self.factors);
        if let Some((markov, emphasis)) = &self.serial {
            markov.remove(values);
            multiply(values, emphasis);
        }
    }

    /// M⁻¹.
    pub fn unweigh_change(&self, values: &mut [f64]) {
        if let Some((markov, emphasis)) = &self.serial {
            divide(values, emphasis);
            markov.restore(values);
        }
        divide(values, &self.factors);
    }

    pub fn weigh(&self, values: &mut [f64]) {
        self.weigh_change(values);
        values.iter_mut().zip(&self.offset).for_each(|(value, offset)| *value += offset);
    }

    pub fn unweigh(&self, values: &mut [f64]) {
        values.iter_mut().zip(&self.offset).for_each(|(value, offset)| *value -= offset);
        self.unweigh_change(values);
    }

    /// M `slopes`.
    pub fn weighed(&self, slopes: &DMatrix<f64>) -> DMatrix<f64> {
        let mut weighed = kalinv_linalg::copy(slopes);
        let columns = weighed.as_mut_slice().chunks_exact_mut(slopes.nrows());
        columns.for_each(|column| self.weigh_change(column));
        weighed
    }
}

fn multiply(values: &mut [f64], factors: &[f64]) {
    values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor);
}

fn divide(values: &mut [f64], divisors: &[f64]) {
    values.iter_mut().zip(divisors).for_each(|(value, divisor)| *value /= divisor);
}

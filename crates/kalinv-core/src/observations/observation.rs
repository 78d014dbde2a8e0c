//! The data for one named output, and the maps between outputs and whitened residuals.

use serde::{Deserialize, Serialize};

use super::Noise;
use super::whitening::{Coupling, Whitening};
use crate::Error;

/// The data for one named output of the model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Observation {
    name: String,
    values: Vec<f64>,
    whitening: Whitening,
    /// What names the values, such as "date", and the name of each.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    labels: Option<(String, Vec<String>)>,
}

impl Observation {
    /// A value that is NaN is missing: it keeps its place, and is left out of the fit.
    pub fn new(name: impl Into<String>, values: Vec<f64>, noise: Noise) -> Result<Self, Error> {
        if values.is_empty() {
            return Err(Error::invalid("values", "`values` is empty; give at least one number"));
        }
        if let Some(index) = values.iter().position(|value| value.is_infinite()) {
            let message = format!(
                "the value at index {index} is infinite; give a number, or `nan` if it is missing"
            );
            return Err(Error::invalid("values", message));
        }
        Ok(Self { name: name.into(), whitening: noise.whitening(&values)?, values, labels: None })
    }

    /// With a label for each value, such as its date, for warnings and plots. `title` says what
    /// they are. A value past the last label goes by its index.
    pub fn labelled(self, title: String, labels: Vec<String>) -> Self {
        Self { labels: Some((title, labels)), ..self }
    }

    /// What its labels are, and the label of each value.
    pub fn labels(&self) -> Option<(&str, &[String])> {
        self.labels.as_ref().map(|(title, labels)| (title.as_str(), labels.as_slice()))
    }

    /// One of its values in words, as "date 2024-01-31" or "index 2".
    pub fn place(&self, index: usize) -> String {
        match self.labels().and_then(|(title, labels)| Some((title, labels.get(index)?))) {
            Some((title, label)) => format!("{title} {label}"),
            None => format!("index {index}"),
        }
    }

    /// Its name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its values, missing ones included.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The number of values that are not missing.
    pub fn observed(&self) -> usize {
        self.whitening.sd.len()
    }

    /// The noise sd of each value that is not missing.
    pub fn noise_sd(&self) -> Vec<f64> {
        self.whitening.sd.clone()
    }

    /// The shrinkage in use, when the noise came from samples.
    pub fn shrinkage(&self) -> Option<f64> {
        self.whitening.shrinkage
    }

    /// Whitens `outputs` less `data_weight` times the data: 1 for a run, 0 for a derivative.
    pub(crate) fn whiten_into(&self, outputs: &[f64], data_weight: f64, residual: &mut [f64]) {
        let slots = residual.iter_mut().zip(&self.whitening.sd);
        let pairs = outputs.iter().zip(&self.values);
        let whiten = |((slot, sd), (output, value)): ((&mut f64, &f64), (&f64, &f64))| {
            *slot = (output - data_weight * value) / sd;
        };
        // Without the filter the loop is vectorized.
        if self.observed() == self.values.len() {
            slots.zip(pairs).for_each(whiten);
        } else {
            slots.zip(pairs.filter(|(_, value)| !value.is_nan())).for_each(whiten);
        }
        self.whitening.coupling.remove(residual);
    }

    /// The outputs that have this whitened residual, one for each observed value.
    pub(crate) fn fitted(&self, residual: &[f64]) -> Vec<f64> {
        let mut fitted = residual.to_vec();
        self.whitening.coupling.restore(&mut fitted);
        let data = self.values.iter().filter(|value| !value.is_nan());
        for ((output, sd), value) in fitted.iter_mut().zip(&self.whitening.sd).zip(data) {
            *output = value + sd * *output;
        }
        fitted
    }

    /// The noise sd of each value that is not missing, if their errors are independent.
    pub(crate) fn independent_sd(&self) -> Option<&[f64]> {
        matches!(self.whitening.coupling, Coupling::None).then_some(&self.whitening.sd)
    }

    /// Writes sqrt(weight Σ (column - centre)²) in the model's units over the zeros in `spread`.
    pub(crate) fn output_sd_into<'a>(
        &self,
        columns: impl Iterator<Item = &'a [f64]>,
        centre: &[f64],
        weight: f64,
        spread: &mut [f64],
    ) {
        let coupling = &self.whitening.coupling;
        let mut buffer = Vec::new();
        for column in columns {
            let offsets = column.iter().zip(centre).map(|(value, centre)| value - centre);
            if matches!(coupling, Coupling::None) {
                spread.iter_mut().zip(offsets).for_each(|(sum, offset)| *sum += offset * offset);
            } else {
                buffer.clear();
                buffer.extend(offsets);
                coupling.restore(&mut buffer);
                spread.iter_mut().zip(&buffer).for_each(|(sum, offset)| *sum += offset * offset);
            }
        }
        for (sum, sd) in spread.iter_mut().zip(&self.whitening.sd) {
            *sum = sd * (weight * *sum).sqrt();
        }
    }
}

//! Forecasts, kept so that a folder can be read without its config. They are a cache of the runs.

use kalinv_core::{Forecast, Warning};
use serde::{Deserialize, Serialize};

use super::{Folder, read_sealed, write_sealed};
use crate::error::Result;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StoredForecasts {
    /// They are of the estimate after this iteration.
    pub iteration: u64,
    /// A digest of all else that they were made from.
    pub stamp: u64,
    /// Whether they are of the posterior as a verification corrected it.
    pub is_corrected: bool,
    pub all: Vec<NamedForecast>,
    pub warnings: Vec<Warning>,
}

/// Of a `[predictions]` table, or of an observation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NamedForecast {
    pub name: String,
    pub is_list: bool,
    /// The place of each value in its observation, if they are only the missing ones.
    pub indices: Option<Vec<usize>>,
    /// What names the values, such as "date", and the name of each.
    pub labels: Option<(String, Vec<String>)>,
    pub forecast: Forecast,
}

impl StoredForecasts {
    /// `None` if there are none that this release can read.
    pub fn read(folder: &Folder) -> Option<Self> {
        read_sealed(&folder.forecasts()).ok()?
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        write_sealed(&folder.forecasts(), self)
    }
}

impl NamedForecast {
    pub fn size(&self) -> usize {
        self.forecast.doubts.len()
    }

    /// A value's place in the model's output.
    pub fn index(&self, value: usize) -> usize {
        self.indices.as_ref().map_or(value, |indices| indices[value])
    }

    pub fn label(&self, value: usize) -> Option<&str> {
        Some(self.labels.as_ref()?.1.get(value)?)
    }

    /// As `peak`, `flow[2]` or `flow[2024-01-31]`.
    pub fn value_name(&self, value: usize) -> String {
        match self.label(value) {
            Some(label) => format!("{}[{label}]", self.name),
            None if self.is_list => format!("{}[{}]", self.name, self.index(value)),
            None => self.name.clone(),
        }
    }
}

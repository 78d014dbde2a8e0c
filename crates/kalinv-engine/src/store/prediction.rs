//! The outcomes of `kalinv predict`: the latest for each scenario.

use std::fs;

use kalinv_core::Warning;
use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64;

use super::{Folder, Manifest, NamedForecast, read_sealed, write_sealed};
use crate::error::Result;

const PREFIX: &str = "outcome-";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StoredPrediction {
    /// It is of the estimate after this iteration.
    pub iteration: u64,
    /// The effective samples of the verification that corrected that, if one did.
    pub correction: Option<f64>,
    /// Each `--set` that changed what was run or read.
    pub scenario: Vec<String>,
    /// The fingerprints of the model that the calibration then knew, and of the one that was run.
    #[serde(default)]
    pub models: Vec<u64>,
    /// Whether the data are of the conditions that were run.
    pub has_data: bool,
    pub samples: usize,
    pub failed: usize,
    /// Of the `[predictions]` tables, and then of the observations' missing values.
    pub predictions: Vec<NamedForecast>,
    pub observations: Vec<NamedForecast>,
    pub warnings: Vec<Warning>,
}

impl StoredPrediction {
    /// Those of this posterior and of the model as it last ran, with the calibration's own conditions first.
    pub fn all(folder: &Folder, iteration: u64, correction: Option<f64>) -> Vec<Self> {
        let entries = fs::read_dir(folder.predictions()).into_iter().flatten().flatten();
        let files = entries.filter(|entry| entry.file_name().to_string_lossy().starts_with(PREFIX));
        let mut all: Vec<Self> = files.filter_map(|file| read_sealed(&file.path()).ok()?).collect();
        all.retain(|own| (own.iteration, own.correction) == (iteration, correction));
        if let Ok(Some(manifest)) = Manifest::read(folder) {
            all.retain(|own| own.models.contains(&manifest.model.fingerprint()));
        }
        all.sort_by(|a, b| a.scenario.cmp(&b.scenario));
        all
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        let name = format!("{PREFIX}{:016x}.bin", xxh3_64(self.scenario.join("\n").as_bytes()));
        write_sealed(&folder.predictions().join(name), self)
    }

    /// The command that made it, in short.
    pub fn title(&self) -> String {
        self.scenario
            .iter()
            .fold("predict".into(), |title, change| format!("{title} --set {change}"))
    }
}

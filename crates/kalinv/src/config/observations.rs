//! The `[observations.NAME]` tables.

use indexmap::IndexMap;
use kalinv_core::{Noise, Observation};
use kalinv_data::{FileSource, Wanted};
use nalgebra::DMatrix;
use schemars::JsonSchema;
use serde::Deserialize;

use super::key::Key;
use super::limits::OBSERVATION_VALUES;
use super::loader::Loader;
use super::source::Source;
use crate::error::Result;

/// The data for one named output of the model, and exactly one description of its noise.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct ObservationConfig {
    /// The observed values; nan or an empty cell is missing. With `samples`, their mean by default.
    values: Option<Source>,
    /// The noise sd: one for all values, or one for each.
    sd: Option<Source>,
    /// The noise sd as a share of each value's size.
    relative_sd: Option<Source>,
    /// The full noise covariance.
    covariance: Option<Source>,
    /// Replicates of the observation, one a row, whose scatter is the noise.
    samples: Option<Source>,
    /// With `samples`, the weight of the diagonal in (0, 1]. Estimated by default.
    shrinkage: Option<f64>,
    /// Where the model writes this output, relative to the run's folder, if not in its JSON answer.
    output: Option<FileSource>,
    /// Where each value lies, one a row, for localization.
    coordinates: Option<Source>,
}

pub struct Observations {
    pub data: Vec<Observation>,
    pub wanted: Vec<Wanted>,
    /// For each observation that has them, one row a value.
    pub coordinates: Vec<Option<DMatrix<f64>>>,
}

pub fn resolve(
    configs: &IndexMap<String, ObservationConfig>,
    loader: &Loader,
) -> Result<Observations> {
    if configs.is_empty() {
        let message = "no data. Add a table such as [observations.flow] with values = [1.2, 3.4] and sd = 0.1";
        return Err(loader.error(&Key::new("observations"), message));
    }
    let mut observations =
        Observations { data: Vec::new(), wanted: Vec::new(), coordinates: Vec::new() };
    let mut total = 0;
    for (name, config) in configs {
        let key = Key::new("observations").join(name);
        let noise = config.noise(&key, loader)?;
        let (values, keys) = match (&config.values, &noise) {
            (Some(source), _) => loader.numbers(&key.join("values"), source).map(|numbers| (numbers.values, numbers.keys))?,
            (None, Noise::Samples { replicates, .. }) => (replicates.row_mean().iter().copied().collect(), None),
            (None, _) => return Err(loader.error(&key, "has no data. Add values = [1.2, 3.4], or values = { file = \"data.csv\", column = \"T\" }")),
        };
        total += values.len();
        if total > OBSERVATION_VALUES {
            return Err(loader.error(&key.join("values"), format!("all observations together have a limit of {OBSERVATION_VALUES} values; average or thin them")));
        }
        if let Some(output) = &config.output {
            output.validate().map_err(|error| loader.error(&key.join("output"), error))?;
        }
        let observed = values.iter().map(|value| !value.is_nan()).collect();
        observations.wanted.push(Wanted {
            name: name.clone(),
            observed,
            source: config.output.clone(),
            keys,
        });
        observations.data.push(
            Observation::new(name, values, noise).map_err(|error| loader.refusal(&key, error))?,
        );
        observations.coordinates.push(
            config
                .coordinates
                .as_ref()
                .map(|source| loader.matrix(&key.join("coordinates"), source))
                .transpose()?,
        );
    }
    Ok(observations)
}

impl ObservationConfig {
    fn noise(&self, key: &Key, loader: &Loader) -> Result<Noise> {
        if self.shrinkage.is_some() && self.samples.is_none() {
            return Err(loader
                .error(&key.join("shrinkage"), "applies only to noise from `samples`; remove it"));
        }
        Ok(match (&self.sd, &self.relative_sd, &self.covariance, &self.samples) {
            (Some(sd), None, None, None) => Noise::Sd(loader.numbers(&key.join("sd"), sd)?.values),
            (None, Some(share), None, None) => Noise::RelativeSd(loader.numbers(&key.join("relative_sd"), share)?.values),
            (None, None, Some(covariance), None) => Noise::Covariance(loader.matrix(&key.join("covariance"), covariance)?),
            (None, None, None, Some(samples)) => Noise::Samples { replicates: loader.matrix(&key.join("samples"), samples)?, shrinkage: self.shrinkage },
            _ => return Err(loader.error(key, "describe the noise with exactly one of `sd`, `relative_sd`, `covariance` and `samples`, as sd = 0.1")),
        })
    }
}

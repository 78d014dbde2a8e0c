//! The `[observations.NAME]` tables.

use indexmap::IndexMap;
use kalinv_core::{Noise, Observation};
use kalinv_data::{FileSource, Numbers, Wanted};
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
    let mut room = OBSERVATION_VALUES;
    for (name, config) in configs {
        let key = Key::new("observations").join(name);
        let noise = config.noise(&key, loader)?;
        let Numbers { values, keys, .. } = config.values(&key, &noise, loader)?;
        room = room.checked_sub(values.len()).ok_or_else(|| {
            let message = format!("all observations together have a limit of {OBSERVATION_VALUES} values; average or thin them");
            loader.error(&key.join("values"), message)
        })?;
        if let Some(output) = &config.output {
            output.validate().map_err(|error| loader.error(&key.join("output"), error))?;
        }
        observations.coordinates.push(config.coordinates(&key, values.len(), loader)?);
        observations.wanted.push(Wanted {
            name: name.clone(),
            observed: values.iter().map(|value| !value.is_nan()).collect(),
            source: config.output.clone(),
            keys,
        });
        let observation = Observation::new(name, values, noise);
        observations.data.push(observation.map_err(|error| loader.refusal(&key, error))?);
    }
    Ok(observations)
}

impl ObservationConfig {
    fn values(&self, key: &Key, noise: &Noise, loader: &Loader) -> Result<Numbers> {
        match (&self.values, noise) {
            (Some(source), _) => loader.numbers(&key.join("values"), source),
            (None, Noise::Samples { replicates, .. }) => {
                Ok(Numbers { values: replicates.row_mean().data.into(), ..Numbers::default() })
            }
            (None, _) => {
                let message = "has no data. Add values = [1.2, 3.4], or values = { file = \"data.csv\", column = \"T\" }";
                Err(loader.error(key, message))
            }
        }
    }

    fn noise(&self, key: &Key, loader: &Loader) -> Result<Noise> {
        if self.shrinkage.is_some() && self.samples.is_none() {
            let message = "applies only to noise from `samples`; remove it";
            return Err(loader.error(&key.join("shrinkage"), message));
        }
        let list = |name, source| loader.numbers(&key.join(name), source).map(|list| list.values);
        let matrix = |name, source| loader.matrix(&key.join(name), source);
        Ok(match (&self.sd, &self.relative_sd, &self.covariance, &self.samples) {
            (Some(sd), None, None, None) => Noise::Sd(list("sd", sd)?),
            (None, Some(share), None, None) => Noise::RelativeSd(list("relative_sd", share)?),
            (None, None, Some(source), None) => Noise::Covariance(matrix("covariance", source)?),
            (None, None, None, Some(source)) => {
                Noise::Samples { replicates: matrix("samples", source)?, shrinkage: self.shrinkage }
            }
            _ => {
                let message = "describe the noise with exactly one of `sd`, `relative_sd`, `covariance` and `samples`, as sd = 0.1";
                return Err(loader.error(key, message));
            }
        })
    }

    fn coordinates(
        &self,
        key: &Key,
        count: usize,
        loader: &Loader,
    ) -> Result<Option<DMatrix<f64>>> {
        let Some(source) = &self.coordinates else { return Ok(None) };
        let key = key.join("coordinates");
        let coordinates = loader.matrix(&key, source)?;
        if coordinates.nrows() != count {
            let message = format!(
                "has {} rows; give one for each of the {count} values, missing ones included",
                coordinates.nrows()
            );
            return Err(loader.error(&key, message));
        }
        Ok(Some(coordinates))
    }
}

//! The `[observations.NAME]` tables.

use indexmap::IndexMap;
use kalinv_core::{Noise, Observation};
use kalinv_data::{FileSource, Keys, Numbers, Room, Wanted};
use nalgebra::DMatrix;
use schemars::JsonSchema;
use serde::Deserialize;

use super::key::Key;
use super::limits::{self, OBSERVATION_VALUES};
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
        let table = Table { config, key: &key, loader, room: limits::for_observations(room) };
        let (data, noise) = table.data_and_noise()?;
        room = room.checked_sub(data.values.len()).ok_or_else(|| {
            let message = format!("all observations together have a limit of {OBSERVATION_VALUES} values; average or thin them");
            loader.error(&key.join("values"), message)
        })?;
        observations.coordinates.push(table.coordinates(&data)?);
        let observed: Vec<bool> = data.values.iter().map(|value| !value.is_nan()).collect();
        table.check_pairing(data.keys.as_ref(), &observed)?;

        let Numbers { values, keys, axes, .. } = data;
        let mut observation =
            Observation::new(name, values, noise).map_err(|error| loader.refusal(&key, error))?;
        if let Some(keys) = &keys {
            observation = observation.labelled(keys.title(), keys.labels());
        }
        observations.data.push(observation);
        let source = config.output.clone();
        observations.wanted.push(Wanted { name: name.clone(), observed, source, keys, axes });
    }
    Ok(observations)
}

struct Table<'a> {
    config: &'a ObservationConfig,
    key: &'a Key,
    loader: &'a Loader<'a>,
    room: Room,
}

impl Table<'_> {
    fn data_and_noise(&self) -> Result<(Numbers, Noise)> {
        let (config, key) = (self.config, self.key.join("values"));
        let data = config
            .values
            .as_ref()
            .map(|source| self.loader.leader(&key, source, self.room))
            .transpose()?;
        let noise = self.noise(data.as_ref())?;
        match (data, &noise) {
            (Some(data), _) => Ok((data, noise)),
            (None, Noise::Samples { replicates, .. }) => Ok((
                Numbers { values: replicates.row_mean().data.into(), ..Numbers::default() },
                noise,
            )),
            (None, _) => {
                let message = "has no data. Add values = [1.2, 3.4], or values = { file = \"data.csv\", column = \"T\" }";
                Err(self.loader.error(self.key, message))
            }
        }
    }

    fn noise(&self, data: Option<&Numbers>) -> Result<Noise> {
        let config = self.config;
        if config.shrinkage.is_some() && config.samples.is_none() {
            let message = "applies only to noise from `samples`; remove it";
            return Err(self.loader.error(&self.key.join("shrinkage"), message));
        }
        let list = |name, source| self.following(name, source, data).map(|list| list.values);
        let matrix = |name, source| self.matrix(name, source, data);
        Ok(match (&config.sd, &config.relative_sd, &config.covariance, &config.samples) {
            (Some(sd), None, None, None) => Noise::Sd(list("sd", sd)?),
            (None, Some(share), None, None) => Noise::RelativeSd(list("relative_sd", share)?),
            (None, None, Some(source), None) => Noise::Covariance(matrix("covariance", source)?),
            (None, None, None, Some(source)) => Noise::Samples {
                replicates: matrix("samples", source)?,
                shrinkage: config.shrinkage,
            },
            _ => {
                let message = "describe the noise with exactly one of `sd`, `relative_sd`, `covariance` and `samples`, as sd = 0.1";
                return Err(self.loader.error(self.key, message));
            }
        })
    }

    /// A source with a number for each value, in their order.
    fn following(&self, name: &str, source: &Source, data: Option<&Numbers>) -> Result<Numbers> {
        let key = self.key.join(name);
        match self.config.values.as_ref().zip(data) {
            Some(leader) => Ok(self.loader.follower(&key, source, self.room, leader)?.0),
            None => self.loader.numbers(&key, source, self.room),
        }
    }

    /// A matrix with a column for each value, in their order if its header names them.
    fn matrix(&self, name: &str, source: &Source, data: Option<&Numbers>) -> Result<DMatrix<f64>> {
        let (key, loader) = (self.key.join(name), self.loader);
        let mut numbers = loader.numbers(&key, source, Room::default())?;
        let names = data.filter(|_| numbers.column_names().is_some()).and_then(|data| {
            let header = data.column_names().filter(|names| names.len() == data.values.len());
            data.keys.as_ref().map(Keys::labels).or(header.map(<[_]>::to_vec))
        });
        let is_square = numbers.shape.first() == numbers.shape.last();
        let Some(names) = names.filter(|_| name == "samples" || is_square) else {
            return loader.rows(&key, &numbers);
        };
        let order = numbers.order_columns(&names).map_err(|cause| loader.error(&key, cause))?;
        if let Some(order) = order.filter(|_| name == "covariance") {
            let rows = order.iter().map(|row| &numbers.values[row * order.len()..][..order.len()]);
            (numbers.values, numbers.shape) =
                (rows.flatten().copied().collect(), vec![order.len(); 2]);
        }
        loader.record(&key, &numbers);
        loader.rows(&key, &numbers)
    }

    fn coordinates(&self, data: &Numbers) -> Result<Option<DMatrix<f64>>> {
        let Some(source) = &self.config.coordinates else { return Ok(None) };
        let (key, count) = (self.key.join("coordinates"), data.values.len());
        let coordinates = match source.file().is_some_and(FileSource::has_key) {
            true => self.loader.rows(&key, &self.following("coordinates", source, Some(data))?)?,
            false => self.loader.matrix(&key, source)?,
        };
        if coordinates.nrows() != count {
            let message = format!(
                "has {} rows; give one for each of the {count} values, missing ones included",
                coordinates.nrows()
            );
            return Err(self.loader.error(&key, message));
        }
        Ok(Some(coordinates))
    }

    /// Says where the keys will not pair the data with the output as the user may think.
    fn check_pairing(&self, keys: Option<&Keys>, observed: &[bool]) -> Result<()> {
        let (output, loader) = (self.config.output.as_ref(), self.loader);
        let checked = output.map_or(Ok(()), |output| output.validate_output(keys.is_some()));
        checked.map_err(|error| loader.error(&self.key.join("output"), error))?;
        let Some(keys) = keys.filter(|_| !output.is_some_and(FileSource::is_by_position)) else {
            return Ok(());
        };
        let key = self.key.join("values");
        if !output.is_some_and(FileSource::may_have_keys) {
            let what = if output.is_some() { "its `output`" } else { "a JSON answer" };
            let cause = format!(
                "{what} has no keys, so `key` only labels the values, and they are paired by position"
            );
            match keys.first_out_of_order() {
                None => loader.note(&key, cause),
                Some(row) => {
                    let (this, above) = (keys.label(row), keys.label(row - 1));
                    let remedy =
                        "The model must answer in the file's order, or write a table for `output`";
                    loader.warn(
                        &key,
                        format!("{cause}, though {this} comes after {above}. {remedy}"),
                    );
                }
            }
        } else if let Some(row) =
            keys.first_repeat((0..observed.len()).filter(|&row| observed[row]))
        {
            let remedy = "That is right for replicates. For several sites, keep one with `where`, or add its column to `key`";
            let cause = format!(
                "the key {} repeats, and all its values are compared with one row of the output",
                keys.label(row)
            );
            loader.warn(&key, format!("{cause}. {remedy}"));
        }
        Ok(())
    }
}

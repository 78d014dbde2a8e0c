//! The `[predictions.NAME]` tables.

use indexmap::IndexMap;
use kalinv_data::{FileSource, Predicted, Selection, Wanted};
use schemars::JsonSchema;
use serde::Deserialize;
use toml::Value;
use xxhash_rust::xxh3::xxh3_64;

use super::key::Key;
use super::loader::Loader;
use super::model_files::checksum;
use crate::error::Result;

/// An output of the model that has no data, and is to be forecast.
#[derive(Debug, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct PredictionConfig {
    /// Where the model writes it, relative to the run's folder, if not in its JSON answer.
    output: Option<FileSource>,
    /// The key of each value: a list of numbers or dates, or a column of a file. An `output` is read at these.
    /// With `instructions`, the names of the values.
    #[schemars(with = "Option<serde_json::Value>", extend("type" = ["array", "object"]))]
    at: Option<Value>,
    /// The number of its values. A UM-Bridge server needs it for more than one.
    size: Option<usize>,
}

/// Those under `parent`, beside the observations that are `wanted` of the same runs.
pub fn resolve(
    configs: &IndexMap<String, PredictionConfig>,
    parent: &Key,
    wanted: &[Wanted],
    loader: &Loader,
) -> Result<Vec<Predicted>> {
    let resolve = |(name, config): (&String, &PredictionConfig)| {
        let key = parent.join("predictions").join(name);
        if wanted.iter().any(|output| output.name == *name) {
            let message = "is an observation too. Its missing values are forecast as it is, so add a `nan` for each place; or give this table another name";
            return Err(loader.error(&key, message));
        }
        let at = config.at.as_ref().map(|at| keys(at, &key.join("at"), loader)).transpose()?;
        let mut reading =
            loader.written(&key.join("output")) + &at.clone().unwrap_or_default().join("\n");
        let (output, at) = match &config.output {
            Some(output) if output.instructions.is_some() => {
                reading.extend(
                    output.instructions.iter().filter_map(|file| checksum(&loader.base.join(file))),
                );
                instructed(name, output, at, &key.join("output"), loader)?
            }
            other => (other.clone(), at),
        };
        Predicted::new(name, output, (at, config.size), xxh3_64(reading.as_bytes()))
            .map_err(|cause| loader.error(&key, cause))
    };
    configs.iter().map(resolve).collect()
}

/// The output and its keys. Without `at`, it is the value of the table's own name, or else all.
fn instructed(
    name: &str,
    output: &FileSource,
    at: Option<Vec<String>>,
    key: &Key,
    loader: &Loader,
) -> Result<(Option<FileSource>, Option<Vec<String>>)> {
    let named = |names: &[String]| loader.output(key, output, Selection::Named(names, &[]));
    if let Some(names) = &at {
        return Ok((Some(named(names)?), at));
    }
    let whole = loader.output(key, output, Selection::All(None))?;
    Ok(match named(&[name.to_owned()]) {
        Ok(own) => (Some(own), None),
        Err(_) => (Some(whole.clone()), whole.names_read()),
    })
}

fn keys(at: &Value, key: &Key, loader: &Loader) -> Result<Vec<String>> {
    let text = |item: &Value| match item {
        Value::String(text) => Some(text.clone()),
        Value::Integer(_) | Value::Float(_) | Value::Datetime(_) => Some(item.to_string()),
        _ => None,
    };
    let listed = match at {
        Value::Table(_) => {
            let file = at.clone().try_into().map_err(|error| loader.error(key, error.message()))?;
            return loader.texts(key, &file);
        }
        Value::Array(items) => items.iter().map(text).collect(),
        _ => None,
    };
    let remedy = "give a list such as [10, 20] or [\"2030-01-01\"], or a table such as { file = \"days.csv\", column = \"date\" }";
    listed.ok_or_else(|| loader.error(key, remedy))
}

//! The top level of the config.

use indexmap::IndexMap;
use schemars::JsonSchema;
use serde::Deserialize;

use super::executor::ExecutorConfig;
use super::experiments::ExperimentConfig;
use super::method::MethodConfig;
use super::model::ModelConfig;
use super::observations::ObservationConfig;
use super::parameters::ParameterConfig;
use super::predictions::PredictionConfig;
use super::stop::StopConfig;

/// A kalinv calibration. Paths are relative to this file.
#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(title = "kalinv config")]
pub struct Config {
    /// Fixes every random draw, and the seeds sent to the model. Default 0.
    pub seed: u64,
    /// Which run folders stay on disk.
    pub keep: Keep,
    /// How the simulator is run.
    pub model: ModelConfig,
    /// One table a parameter, in order.
    pub parameters: IndexMap<String, ParameterConfig>,
    /// One table for each named output of the model.
    pub observations: IndexMap<String, ObservationConfig>,
    /// One table for each output that has no data, and is to be forecast.
    pub predictions: IndexMap<String, PredictionConfig>,
    /// One table for each set of conditions. Each is a run of its own at every point.
    pub experiments: IndexMap<String, ExperimentConfig>,
    /// The filter or sampler.
    pub method: MethodConfig,
    /// When to stop.
    pub stop: StopConfig,
    /// Where runs go.
    pub executor: ExecutorConfig,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Keep {
    /// Every run's folder. The default.
    #[default]
    All,
    /// The folders of the latest iteration.
    Last,
    /// The folders of failed attempts.
    Failed,
}

/// The JSON Schema of the config. It also drives the check of keys and choices.
pub fn schema() -> serde_json::Value {
    schemars::generate::SchemaSettings::draft07()
        .into_generator()
        .into_root_schema_for::<Config>()
        .to_value()
}

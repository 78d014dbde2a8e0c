//! What kalinv sends to a model.

use std::fmt;
use std::path::PathBuf;

use indexmap::IndexMap;
use serde::{Deserialize, Serialize};

/// The version of the protocol that this crate speaks.
pub const PROTOCOL: u32 = 1;
/// The request's file in a run's folder.
pub const INPUT_FILE: &str = "input.json";
/// The answer's file in a run's folder.
pub const OUTPUT_FILE: &str = "output.json";
/// The model's standard output in a run's folder.
pub const STDOUT_FILE: &str = "stdout.log";
/// The model's standard error in a run's folder.
pub const STDERR_FILE: &str = "stderr.log";
/// The environment variable that is `1` for a persistent model.
pub const PERSISTENT_VARIABLE: &str = "KALINV_PERSISTENT";

/// Which of a calibration's two models a run is for.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum Fidelity {
    /// The model being calibrated.
    #[default]
    High,
    /// Its cheap stand-in.
    Low,
}

impl fmt::Display for Fidelity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::High => "high",
            Self::Low => "low",
        })
    }
}

/// The value of one parameter, in the model's units.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(untagged)]
#[non_exhaustive]
pub enum Value {
    /// A fixed parameter written as a whole number, which stays one for the model.
    Integer(i64),
    /// A scalar parameter.
    Number(f64),
    /// A vector parameter.
    Vector(Vec<f64>),
}

/// One attempt at one run of the model.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Request {
    /// Always [`PROTOCOL`].
    pub protocol: u32,
    /// Counts from 1.
    pub iteration: u64,
    /// Counts from 0 within the iteration.
    pub member: u64,
    /// Counts from 0.
    pub attempt: u32,
    /// Which model is wanted.
    pub fidelity: Fidelity,
    /// The name of the run's experiment, if the config has `[experiments]`.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub experiment: Option<String>,
    /// Below 2^31, and the same on a retry or a resume.
    pub seed: u32,
    /// The folder of the failed or interrupted attempt before this one, for its restart files.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub previous_attempt: Option<PathBuf>,
    /// The run's folder. Only a persistent model gets it: any other starts there.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub folder: Option<PathBuf>,
    /// Whether the answer must hold a `jacobian`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub jacobian: bool,
    /// Calibrated, fixed and computed parameters, in the config's order.
    pub parameters: IndexMap<String, Value>,
}

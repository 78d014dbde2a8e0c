//! The `[stop]` table.

use std::time::Duration;

use kalinv_core::MethodName;
use schemars::JsonSchema;
use serde::Deserialize;

use super::duration::Time;
use super::key::Key;
use super::loader::Loader;
use crate::error::Result;

#[derive(Debug, Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct StopConfig {
    /// Default 30, or 100 for eks and cbs. With dynamics = "transport", the number of steps.
    max_iterations: Option<u64>,
    /// Stops when an iteration changes the estimate by less, in posterior sds. Default 0.01; 0 turns it off.
    tolerance: Option<f64>,
    /// No batch is started that would take the runs of both fidelities past this.
    max_model_runs: Option<u64>,
    /// Stops cleanly within this time, with exit status 75.
    walltime: Option<Time>,
    /// Stops once the misfit's norm is within this factor of the noise's (the discrepancy principle).
    pub discrepancy: Option<f64>,
}

/// When a calibration stops. These may change on a resume, but for transport's number of steps.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_iterations: u64,
    pub tolerance: f64,
    pub max_model_runs: Option<u64>,
    pub walltime: Option<Duration>,
}

impl StopConfig {
    pub fn resolve(&self, loader: &Loader, method: MethodName) -> Result<Limits> {
        let refuse = |key, message| Err(loader.error(&Key::new("stop").join(key), message));
        // An iteration of these is one small step, and their answer pools the later half.
        let iterations = if matches!(method, MethodName::Eks | MethodName::Cbs) { 100 } else { 30 };
        let limits = Limits {
            max_iterations: self.max_iterations.unwrap_or(iterations),
            tolerance: self.tolerance.unwrap_or(0.01),
            max_model_runs: self.max_model_runs,
            walltime: self.walltime.map(|time| time.0),
        };
        if limits.max_iterations == 0 {
            return refuse(
                "max_iterations",
                "must be at least 1; `kalinv check` tries a config without calibrating",
            );
        }
        if !(limits.tolerance.is_finite() && limits.tolerance >= 0.0) {
            return refuse("tolerance", "must be a number such as 0.01, or 0 to turn it off");
        }

        Ok(limits)
    }
}

//! A calibration's answer.

use std::fmt;
use std::path::Path;

use kalinv_core::{Summary, Warning};
use kalinv_engine::calibration::{Conclusion, Snapshot};
use kalinv_engine::output::{Status, summary};

use crate::error::Error;

/// The answer of a calibration. It displays as the command's summary, and serializes as
/// `result.json`, which has every figure.
#[derive(Debug)]
pub struct Outcome(pub(crate) Conclusion);

impl Outcome {
    /// Reads a calibration's folder as it stands, as `kalinv status` does. That changes nothing,
    /// needs no config, and is safe while the calibration runs.
    ///
    /// # Errors
    ///
    /// If the folder holds no calibration, or one of a newer format.
    pub fn read(folder: impl AsRef<Path>) -> Result<Self, Error> {
        let Snapshot { result, stored, folder, .. } =
            Snapshot::open(folder.as_ref()).map_err(Error)?;
        let summary = summary(&result, &stored.problem, &folder);
        Ok(Self(Conclusion { result, summary }))
    }

    /// Why it stopped, if it has. Reaching a limit on iterations or runs is no error.
    pub fn status(&self) -> Status {
        self.0.result.status
    }

    /// The number of iterations finished.
    pub fn iterations(&self) -> u64 {
        self.0.result.iterations
    }

    /// The batches finished: the times that the calibration had to wait for runs.
    pub fn rounds(&self) -> u64 {
        self.0.result.standing.rounds()
    }

    /// The runs of both fidelities that have ended, each with its retries counted as one.
    pub fn model_runs(&self) -> u64 {
        self.0.result.tally.runs()
    }

    /// The mean squared residual in noise sds, once an iteration is finished.
    pub fn misfit(&self) -> Option<f64> {
        self.0.result.misfit
    }

    /// The calibrated parameters in the config's order, then those of an `expression`, in the
    /// model's units. They are the method's own: what a verification corrected is under
    /// `verification` in `result.json`.
    pub fn parameters(&self) -> impl ExactSizeIterator<Item = (&str, &Summary)> {
        self.0.result.named_summaries()
    }

    /// One of [`parameters`](Self::parameters).
    pub fn parameter(&self, name: &str) -> Option<&Summary> {
        self.parameters().find_map(|(own, summary)| (own == name).then_some(summary))
    }

    /// A noise value that was estimated, by its observation and its key, such as `sd`.
    pub fn noise(&self, observation: &str, key: &str) -> Option<&Summary> {
        let mut all = self.0.result.estimated_noise.iter();
        all.find(|value| value.observation == observation && value.key == key)
            .map(|value| &value.summary)
    }

    /// The forecast of a `[predictions]` table, or of an observation's missing values in their
    /// order. It follows a verification that corrected the estimate.
    pub fn prediction(&self, name: &str) -> Option<&Summary> {
        let own = self.0.result.forecasts.all.iter().find(|own| own.name == name)?;
        Some(&own.forecast.summary)
    }

    /// The reasons to doubt the answer. There are none while it is running.
    pub fn warnings(&self) -> &[Warning] {
        &self.0.result.warnings
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.summary)
    }
}

impl serde::Serialize for Outcome {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.0.result.serialize(serializer)
    }
}

//! Stops a model's first batch early if its runs end well, and none can be read.
//!
//! That is mostly a slip in the config, which every further run would only repeat.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use kalinv_exec::Next;

use super::batch::BatchRuns;
use super::failure_report::explain;
use crate::store::{AttemptRecord, Failure, RunId};

/// Fewer runs that fail alike may well be at points where the model writes nothing.
const ALIKE: usize = 3;

/// Runs that one success speaks for, since the same model makes them and they are read alike.
fn kind(run: RunId) -> impl Eq + Hash {
    (run.fidelity, run.experiment)
}

/// One of [`ALIKE`] attempts that fail to be read in the same way, where none of their kind worked.
pub(super) fn common_misreading<'a>(
    attempts: impl Iterator<Item = &'a AttemptRecord> + Clone,
) -> Option<&'a AttemptRecord> {
    let worked = attempts.clone().filter(|attempt| attempt.failure.is_none());
    let proven: HashSet<_> = worked.map(|attempt| kind(attempt.run)).collect();
    let mut counts = HashMap::new();
    attempts.filter(|attempt| !proven.contains(&kind(attempt.run))).find(|attempt| {
        misreading(attempt).is_some_and(|failure| {
            let count = counts.entry((kind(attempt.run), &failure.message)).or_insert(0);
            *count += 1;
            *count == ALIKE
        })
    })
}

fn misreading(attempt: &AttemptRecord) -> Option<&Failure> {
    attempt.failure.as_ref().filter(|failure| failure.reason.is_of_reading())
}

impl BatchRuns {
    /// What follows an attempt that could not be read, while none of its kind has been. Its retry
    /// waits for the rest of the batch.
    pub(super) fn after_misreading(&self, attempt: &AttemptRecord) -> Option<Next> {
        misreading(attempt).filter(|_| self.is_on_trial)?;
        let progress = self.progress();
        let latest = progress.attempts.iter().filter_map(|attempts| attempts.last());
        let proves =
            |other: &AttemptRecord| other.failure.is_none() && kind(other.run) == kind(attempt.run);
        if latest.clone().any(proves) {
            return None;
        }
        Some(if common_misreading(latest).is_some() { Next::Halt } else { Next::Done })
    }

    /// Why the rest of the batch is not worth running, if so.
    pub(super) fn reason_to_halt(&self) -> Option<String> {
        let progress = self.is_on_trial.then(|| self.progress())?;
        let example = common_misreading(progress.attempts.iter().filter_map(|own| own.last()))?;
        let example = AttemptRecord { settled: true, ..example.clone() };
        let cause = "stopped early, since the first runs all fail to be read in the same way";
        Some(format!(
            "{}\nIf it is only at some parameters that the model gives no such outputs, run the same command unchanged, and the calibration goes on.",
            explain(cause, &self.place.folder, &[example])
        ))
    }
}

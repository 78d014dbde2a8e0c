//! The count of runs, and of what went wrong in them.

use std::collections::BTreeMap;
use std::path::PathBuf;

use kalinv_protocol::Fidelity;
use serde::{Deserialize, Serialize};

use super::{AttemptRecord, Reason, runs};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Tally {
    /// Runs that ended, well or not. A run's retries are part of it.
    pub high: u64,
    pub low: u64,
    /// Runs whose last attempt failed.
    pub failed: u64,
    pub failed_attempts: BTreeMap<Reason, FailedAttempts>,
    /// Of all attempts, by fidelity.
    pub high_seconds: f64,
    pub low_seconds: f64,
}

/// The attempts that failed for one reason.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FailedAttempts {
    pub count: u64,
    /// Of the latest.
    pub message: String,
    /// Of the latest, from the calibration's folder.
    pub folder: PathBuf,
}

impl Tally {
    pub fn add(&mut self, attempt: &AttemptRecord) {
        if attempt.is_reused {
            return;
        }
        let (runs, seconds) = match attempt.run.fidelity {
            Fidelity::High => (&mut self.high, &mut self.high_seconds),
            Fidelity::Low => (&mut self.low, &mut self.low_seconds),
        };
        *runs += u64::from(attempt.settled);
        *seconds += attempt.seconds;
        if let Some(failure) = &attempt.failure {
            self.failed += u64::from(attempt.settled);
            let count =
                1 + self.failed_attempts.get(&failure.reason).map_or(0, |earlier| earlier.count);
            let folder = runs::attempt_folder(attempt.run, attempt.attempt);
            self.failed_attempts.insert(
                failure.reason,
                FailedAttempts { count, message: failure.message.clone(), folder },
            );
        }
    }

    pub fn runs(&self) -> u64 {
        self.high + self.low
    }

    /// The mean time of a run, once there has been one.
    pub fn seconds_per_run(&self, fidelity: Fidelity) -> Option<f64> {
        let (runs, seconds) = match fidelity {
            Fidelity::High => (self.high, self.high_seconds),
            Fidelity::Low => (self.low, self.low_seconds),
        };
        (runs > 0).then(|| seconds / runs as f64)
    }
}

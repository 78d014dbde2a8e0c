//! Fails the runs at which an `expression` is not finite, before any executor sees them.

use std::fs;
use std::time::{SystemTime, UNIX_EPOCH};

use kalinv_protocol::STDERR_FILE;

use super::batch::BatchRuns;
use crate::error::{IoContext, Result};
use crate::store::{AttemptRecord, Failure, Reason, RunNumbers, runs};

impl BatchRuns {
    pub(super) fn fail_unrunnable(&self) -> Result<()> {
        let (place, setup) = (&self.place, &self.place.setup);
        for attempt in self.pending() {
            let point = self.point(attempt.run);
            let Some((_, reason)) =
                self.experiment(attempt.run).layout.fault(&setup.problem, point)
            else {
                continue;
            };
            let message = format!("the model was not started, since {reason}");
            // Every message about a failed run points to its log.
            let log = attempt.folder.join(STDERR_FILE);
            runs::make_fresh(&attempt.folder)?;
            fs::write(&log, format!("kalinv: {message}\n")).to("write", &log)?;
            let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
            let record = AttemptRecord {
                run: self.id(attempt.run),
                attempt: attempt.number,
                point: Vec::new(),
                started: now.as_secs_f64(),
                seconds: 0.0,
                failure: Some(Failure::new(Reason::NotFinite, message)),
                settled: true,
                is_reused: false,
                model: None,
                outputs: None,
                other_outputs: Vec::new(),
            };
            place.activity.ended(&self.record(attempt.run, record, RunNumbers::default())?);
        }
        Ok(())
    }
}

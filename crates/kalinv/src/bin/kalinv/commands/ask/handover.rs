//! What `ask` and `tell` share: the batch that is in the user's hands, and how its folders stand.

use std::fs;
use std::io::Read;
use std::sync::Arc;

use kalinv_core::Outcomes;
use kalinv_data::Fault;
use kalinv_engine::calibration::{Advance, BatchRuns, Calibration, conclude, staged_request};
use kalinv_engine::error::{Error, Result};
use kalinv_exec::Attempt;
use serde_json::{Value, json};

use crate::console;

/// In a run's folder, marks the run as failed. Its text, if any, is the reason.
pub const FAILED_FILE: &str = "kalinv.failed";
const LONGEST_REASON: u64 = 1000;

pub struct Handover {
    pub batch: Arc<BatchRuns>,
}

/// What a run's folder holds.
#[derive(Debug, PartialEq, Eq)]
pub enum Standing {
    /// No request, or the request of another point.
    Unprepared,
    /// No whole answer, for this reason. The model may still be writing it.
    Unanswered(String),
    /// An answer, good or bad.
    Answered,
    MarkedFailed(String),
}

impl Handover {
    /// Tells the method every batch that is complete, and gives the first that is not.
    /// `None` once the calibration is finished.
    pub fn next(calibration: &mut Calibration) -> Result<Option<Self>> {
        loop {
            if let Some(status) = calibration.ending() {
                conclude(calibration, status)?;
                let folder = calibration.place.folder.name().display();
                tracing::info!("the calibration is finished; `kalinv status {folder}` shows it");
                return Ok(None);
            }
            let batch = calibration.batch()?;
            let Some(outcomes) = batch.take_outcomes() else { return Ok(Some(Self { batch })) };
            Self::advance(calibration, &batch, outcomes)?;
        }
    }

    pub fn advance(
        calibration: &mut Calibration,
        batch: &BatchRuns,
        outcomes: Outcomes,
    ) -> Result<()> {
        match calibration.advance(batch, outcomes)? {
            Advance::Moved => Ok(()),
            Advance::Stuck(message) => {
                Err(Error::Stuck(format!("{message}\n`kalinv ask` lists the runs to make again.")))
            }
        }
    }

    pub fn standing(&self, attempt: &Attempt) -> Standing {
        let request = staged_request(&attempt.folder);
        let asked = self.batch.request(attempt.run).parameters;
        if request.as_ref().is_some_and(|request| request.parameters != asked) {
            return Standing::Unprepared;
        }
        if let Ok(mark) = fs::File::open(attempt.folder.join(FAILED_FILE)) {
            let mut reason = Vec::new();
            let _ = mark.take(LONGEST_REASON).read_to_end(&mut reason);
            return Standing::MarkedFailed(String::from_utf8_lossy(&reason).trim().to_owned());
        }
        match self.batch.read(attempt) {
            Err(error) if matches!(error.fault, Fault::NoAnswer | Fault::Unreadable) => {
                request.map_or(Standing::Unprepared, |_| Standing::Unanswered(error.message))
            }
            _ => Standing::Answered,
        }
    }

    /// A run as `ask` and `tell` list it.
    pub fn describe(&self, attempt: &Attempt) -> Value {
        let run = self.batch.id(attempt.run);
        let mut described = json!({
            "dir": attempt.folder.to_string_lossy(),
            "fidelity": run.fidelity,
            "iteration": run.iteration,
            "member": run.member,
            "attempt": attempt.number,
        });
        run.experiment.inspect(|name| described["experiment"] = name.as_str().into());
        described
    }
}

pub fn print_json(value: &Value) -> Result<()> {
    console::write_output(|output| writeln!(output, "{value}"))
}

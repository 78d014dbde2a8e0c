//! The loop: ask, run, tell, until there is a reason to stop.

use std::time::Instant;

use super::{Advance, Calibration, Runner};
use crate::console;
use crate::error::{Error, Result};
use crate::output::{Status, summary};

/// Runs a calibration to its end and prints the answer. The wall time counts from `started`.
pub fn calibrate(mut calibration: Calibration, started: Instant) -> Result<()> {
    let status = match calibration.ending() {
        Some(status) => status,
        None => iterate(&mut calibration, started)?,
    };
    console::print(&conclude(&calibration, status)?)
}

fn iterate(calibration: &mut Calibration, started: Instant) -> Result<Status> {
    let place = &calibration.place;
    let mut runner = Runner::start(&place.setup, &place.setup.executor, &place.folder, started)?;
    calibration.write_result(Status::Running)?;
    loop {
        if let Some(status) = calibration.ending() {
            return Ok(status);
        }
        let batch = calibration.batch()?;
        let outcomes = runner.run(&batch).inspect_err(|error| {
            calibration.count(&batch);
            let status = if matches!(error, Error::Interrupted(_)) {
                Status::Interrupted
            } else {
                Status::Failed
            };
            // On a full disk these fail too, and the first error is the one to report.
            let _ = calibration.place.ledger.journal.sync();
            let _ = calibration.write_result(status);
        })?;
        let may_be_fixed = calibration.has_replayed_failure(&batch);
        match calibration.advance(&batch, outcomes)? {
            Advance::Moved => {}
            Advance::Stuck(_) if may_be_fixed => {
                tracing::info!("trying the runs that failed earlier again");
                calibration.write_result(Status::Running)?;
            }
            Advance::Stuck(message) => return Err(Error::Failed(message)),
        }
    }
}

/// Writes the files of a finished calibration, and gives its summary for the user.
pub fn conclude(calibration: &Calibration, status: Status) -> Result<String> {
    let result = calibration.write_result(status)?;
    Ok(summary(&result, &calibration.place.setup.problem, &calibration.place.folder))
}

//! Tests a calibration's answer against the real model.

use std::fs;
use std::sync::Arc;

use kalinv_core::{Verification, Verifier};
use kalinv_exec::log;

use super::failure_report::explain;
use super::snapshot::written_status;
use super::{Activity, BatchRuns, Calibration, Conclusion, Ledger, Place, Runner, conclude};
use crate::error::{Error, IoContext, Result};
use crate::output::Status;
use crate::store::{StoredVerification, Tally};

/// Keeps the models' seeds apart from those of the calibration.
const SEED_OFFSET: u64 = 1 << 63;

/// Spends `runs` in all, counting those of an earlier verification.
pub fn verify(calibration: &Calibration, runs: u64) -> Result<Conclusion> {
    let (own, iteration) = (&calibration.place, calibration.iterations());
    let name = own.folder.name().display();
    if iteration == 0 {
        return Err(Error::Input(format!(
            "{name} has no estimate to verify yet. Carry on with `kalinv resume {name}`"
        )));
    }
    let problem = &own.setup.problem;
    let made =
        StoredVerification::read(&own.folder, iteration)?.map_or(0, |earlier| earlier.tally.runs());
    let runs = made.max(runs);
    let points = runs.div_ceil(own.setup.experiments.len() as u64) as usize;
    let verifier = Verifier::new(problem, calibration.standing().estimate(), points, own.seed)
        .map_err(|error| Error::Input(format!("{name} cannot be verified: {error}")))?;

    let folder = own.folder.verifying(iteration);
    fs::create_dir_all(folder.root()).to("create", folder.root())?;
    let place = Place {
        setup: Arc::clone(&own.setup),
        ledger: Arc::new(Ledger::open(&folder, 0)?),
        activity: Activity::start(&folder, Tally::default(), &calibration.control.observer),
        folder,
        id: own.id.wrapping_add(iteration),
        seed: own.seed ^ SEED_OFFSET,
    };
    let runner = Runner::start(&own.setup, &own.folder, &calibration.control)?;
    let (verification, tally) = sample(verifier, &place, runner, runs)?;
    StoredVerification { verification, tally }.write(&own.folder, iteration)?;
    let status =
        written_status(&own.folder).or(calibration.ending()).unwrap_or(Status::Interrupted);
    conclude(calibration, status)
}

/// There is no checkpoint: a verification starts over each time, and finds its runs in the journal.
fn sample(
    mut verifier: Verifier,
    place: &Place,
    mut runner: Runner,
    runs: u64,
) -> Result<(Verification, Tally)> {
    let (problem, mut tally, mut round) = (&place.setup.problem, Tally::default(), 0);
    while let Some(asked) = verifier.ask() {
        round += 1;
        let batch = Arc::new(BatchRuns::new(place.clone(), asked.clone(), round, 0)?);
        place.activity.begin_batch(
            round,
            batch.size(),
            &batch.pending(),
            runs.saturating_sub(tally.runs()).div_ceil(batch.size() as u64).saturating_sub(1),
        );
        let outcomes = runner.run(&batch)?;
        let mut attempts = batch.attempts();
        attempts.iter().for_each(|attempt| tally.add(attempt));
        attempts.retain(|attempt| attempt.failure.is_some());
        if let Err(error) = verifier.tell(problem, &outcomes) {
            place.retry_later(round)?;
            return Err(Error::Stuck(explain(&error.to_string(), &place.folder, &attempts)));
        }
        place.close_iteration(round, &attempts)?;
        log::note(format!("verification: {} of {runs} runs", tally.runs()));
    }
    let verification = verifier
        .verification(problem)
        .ok_or_else(|| Error::Failed("the verification has runs left".into()))?;
    Ok((verification, tally))
}

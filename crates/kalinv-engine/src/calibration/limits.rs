//! Where a calibration is against its `[stop]` table.

use kalinv_core::Inversion;

use crate::config::Setup;
use crate::output::Status;
use crate::store::checkpoint::Checkpoint;

/// Why no further batch is to be run, if so.
pub fn ending(state: &Checkpoint, setup: &Setup) -> Option<Status> {
    let (limits, method) = (&setup.limits, &state.method);
    let after_next_batch =
        state.tally.runs() + (method.next_batch() * setup.experiments.len()) as u64;
    if method.converged(limits.tolerance).is_some() {
        Some(Status::Converged)
    } else if method.iterations() >= limits.max_iterations {
        Some(Status::MaxIterations)
    } else if limits.max_model_runs.is_some_and(|most| after_next_batch > most) {
        Some(Status::MaxModelRuns)
    } else {
        None
    }
}

/// How many iterations will follow the current one: a guess from the change about halving in each.
pub fn later_iterations(inversion: &Inversion, setup: &Setup) -> u64 {
    let limits = &setup.limits;
    let halvings = (inversion.change().unwrap_or(10.0) / limits.tolerance).log2().ceil();
    (halvings as u64)
        .min(limits.max_iterations.saturating_sub(inversion.iterations()))
        .saturating_sub(1)
}

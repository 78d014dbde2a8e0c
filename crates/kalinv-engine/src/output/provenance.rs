//! What a folder's history adds to its result, beyond what config and seed fix.

use kalinv_core::{Warning, WarningKind};

use super::number::{brief, count, listed};
use crate::config::Definition;
use crate::store::{ModelChange, Reuse};

/// For a calibration that has finished this many `iterations`.
pub(super) fn model_changed(change: &ModelChange, iterations: u64) -> Warning {
    let subjects = change.keys.iter().map(|key| Definition::subject(key).to_owned());
    let what = match change.keys.is_empty() {
        true => String::new(),
        false => format!(" ({})", listed(subjects.clone(), ", ")),
    };
    let when = match change.after {
        0 => "in the first iteration".into(),
        after => format!("after iteration {after}"),
    };
    let kept = match change.after >= iterations {
        true => "and this answer is from before that",
        false => "and the runs before that were kept",
    };
    let finding = match change.difference {
        Some(sds) => format!("Its outputs now differ by {} noise sds. Calibrate", brief(sds)),
        None => "`kalinv resume DIR --test-model` tells in one run whether it still gives the same outputs, and if so lifts this warning. If not, calibrate".into(),
    };
    let message = format!(
        "The model was changed {when}{what}, {kept}. {finding} it anew with `kalinv run CONFIG --from DIR --out NEW_DIR`."
    );
    Warning::concerning(WarningKind::ModelChanged, subjects.collect(), message)
}

/// An sd is tested against earlier runs, and those may be another model's.
pub(super) fn qualify(warnings: &mut [Warning], change: &ModelChange, iterations: u64) {
    let is_mixed = change.after < iterations;
    for warning in warnings.iter_mut().filter(|own| is_mixed && own.kind == WarningKind::Collapsed)
    {
        warning.message +=
            " But that run may be from before the model changed, and then shows nothing.";
    }
}

/// For one search that began from a calibration with several modes, and that is not verified.
pub(super) fn other_modes() -> Warning {
    let message = "The earlier calibration had found several modes, and this search followed only one. Another may now be more probable. Use `starts = 8` under [method], or `kalinv verify`.";
    Warning::concerning(WarningKind::InheritedStart, Vec::new(), message.into())
}

/// What `--from` took, and what it did not.
pub(crate) fn reuse(reuse: &Reuse) -> String {
    let (folder, runs) = (&reuse.folder, count(reuse.runs as u64, "run"));
    let answer = format!("the answer of {folder} after {}", count(reuse.iterations, "iteration"));
    let taken = match (reuse.answer, reuse.runs) {
        (false, 0) => format!("Reused nothing of {folder}."),
        (false, _) => format!("Reused {runs} of {folder} in the first batch."),
        (true, 0) => format!("Reused {answer} as the start."),
        (true, _) => format!("Reused {answer}, and {runs} of it, to choose the start."),
    };
    [taken].iter().chain(&reuse.not_reused).cloned().collect::<Vec<_>>().join(" ")
}

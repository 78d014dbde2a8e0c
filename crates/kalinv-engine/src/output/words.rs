//! A result in sentences, for the terminal and the report alike.

use kalinv_core::{Convergence, Spread, Verdict};

use super::number::{brief, count};
use super::{CalibrationResult, Status};

/// How it ended, and at what cost.
pub fn headline(result: &CalibrationResult) -> String {
    let ending = match (result.status, result.convergence) {
        (Status::Converged, Some(Convergence::NoiseFloor)) => "Converged to the noise floor",
        (Status::Converged, Some(Convergence::Discrepancy)) => {
            "Fitted the data to within the noise"
        }
        (Status::Converged, Some(Convergence::Complete)) => "Completed",
        (Status::Converged, _) => "Converged",
        (Status::MaxIterations, _) => "Stopped at max_iterations",
        (Status::MaxModelRuns, _) => "Stopped at max_model_runs",
        (Status::Running, _) => "Running",
        (Status::Interrupted, _) => "Interrupted",
        (Status::Failed, _) => "Failed",
    };
    let tally = &result.tally;
    let fidelities = if tally.low > 0 {
        format!(" ({} high fidelity, {} low)", tally.high, tally.low)
    } else {
        String::new()
    };
    format!(
        "{ending} after {} and {}{fidelities}.",
        count(result.iterations, "iteration"),
        count(tally.runs(), "model run")
    )
}

/// What the figures mean, and what was left out of them.
pub fn notes(result: &CalibrationResult) -> Vec<String> {
    let spread = match result.spread {
        _ if result.iterations == 0 => {
            "No iteration is finished, so this is where the search starts."
        }
        Spread::Posterior => "The spread is a Gaussian approximation of the posterior.",
        Spread::PosteriorSamples => "The spread is that of samples that approximate the posterior.",
        Spread::Tempered => {
            "The spread is not a posterior yet: only a part of the data's weight has been applied."
        }
        Spread::LinearEstimator => {
            "The spread is the error of a linear estimator over all data that might have been seen. It is not a posterior."
        }
        _ => {
            "The spread is the width of an optimizer's search. It is not a posterior, and the intervals are no error bars."
        }
    };
    let mut notes = vec![spread.to_owned()];
    let corrected = result.correction().map_or(&[][..], |found| &found.parameters);
    let mut sds = result.all_summaries().iter().chain(corrected).flat_map(|summary| &summary.sd);
    if sds.any(|sd| !sd.is_finite()) {
        notes.push("A value with an sd of \"none\" has too heavy a tail for one, and perhaps for a mean: result.json has null for them. Use its interval.".into());
    }
    if let Some(chains) = result.chains {
        notes.push(format!(
            "Effective sample size {:.0}, R-hat {:.3}.",
            chains.effective_samples, chains.r_hat
        ));
    }
    if let Some(misfit) = result.misfit {
        notes.push(format!("The misfit is {} (the mean squared residual in noise sds; near 1 is a fit within the noise).", brief(misfit)));
    }
    for (name, observation) in &result.observations {
        if observation.missing > 0 {
            notes.push(format!(
                "{name}: {} left out, {} used.",
                count(observation.missing as u64, "missing value"),
                observation.used
            ));
        }
        if let Some(shrinkage) = observation.shrinkage {
            notes.push(format!(
                "{name}: noise from samples, with shrinkage {} toward the diagonal.",
                brief(shrinkage)
            ));
        }
    }
    if result.tally.failed > 0 {
        notes.push(format!("{} failed in every attempt.", count(result.tally.failed, "run")));
    }
    notes
}

/// The reasons to distrust it.
pub fn warnings(result: &CalibrationResult) -> Vec<String> {
    let changed = result.model_changed_after.map(|iteration| {
        format!("The model was changed after iteration {iteration}, and the runs before that were kept. If it now computes something else, this answer is stale: start afresh with another --out.")
    });
    changed
        .into_iter()
        .chain(result.warnings.iter().map(|warning| warning.message.clone()))
        .collect()
}

/// What `kalinv verify` found.
pub fn verification(result: &CalibrationResult) -> Option<String> {
    let verification = result.verification.as_ref()?;
    let found = &verification.found;
    let k = found.pareto_k.map_or("undefined".into(), |k| format!("{k:.2}"));
    let failed = if verification.failed > 0 {
        format!(", {} of them failed and taken as impossible", verification.failed)
    } else {
        String::new()
    };
    let evidence = format!(
        "{}{failed}; effective sample size {:.0}, Pareto k {k}",
        count(verification.runs, "run"),
        found.effective_samples
    );
    let errors = format!(
        "the mean is off by up to {:.2} sd, and the true spread is {} times as wide where they differ most",
        found.mean_shift,
        brief(found.sd_ratio)
    );
    let is_far_off =
        found.effective_samples >= 10.0 && (found.mean_shift > 1.0 || found.sd_ratio > 2.0);
    let doubt = if is_far_off {
        format!(" The samples so far suggest that {errors}.")
    } else {
        String::new()
    };
    Some(match found.verdict {
        Verdict::Confirmed => {
            format!("Verification: confirmed ({evidence}). Against the real model, {errors}.")
        }
        Verdict::Corrected => format!(
            "Verification: corrected ({evidence}). The estimate is wrong: {errors}. Use the corrected values; `kalinv export` samples from them."
        ),
        _ => format!(
            "Verification: inconclusive ({evidence}).{doubt} Confirming takes {:.0} effective samples, a k of at most 0.7 and no sign of another mode. Verify again with more --runs; those made so far are used.",
            found.needed_samples
        ),
    })
}

//! What is printed at the end of a calibration.

use kalinv_core::{Convergence, Problem, Spread, Summary};

use super::number::{brief, count, within};
use super::table::table;
use super::{CalibrationResult, Status};
use crate::store::Folder;

/// Of a longer vector, the table shows this many values.
const ROWS_PER_PARAMETER: usize = 8;

pub fn summary(result: &CalibrationResult, problem: &Problem, folder: &Folder) -> String {
    let mut text =
        format!("{}\n\n{}\n", headline(result), estimates_table(problem, result.summaries()));
    for note in notes(result, folder) {
        text += &format!("{note}\n");
    }
    text + &format!("Result: {}\n", folder.name().join("result.json").display())
}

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

pub fn estimates_table(problem: &Problem, summaries: &[Summary]) -> String {
    let mut rows =
        vec![["parameter", "estimate", "sd", "95% interval", "prior"].map(String::from).to_vec()];
    for (parameter, summary) in problem.parameters().iter().zip(summaries) {
        let (name, priors) = (parameter.name(), parameter.priors());
        for (index, prior) in priors.iter().enumerate().take(ROWS_PER_PARAMETER) {
            let sd = summary.sd[index];
            rows.push(vec![
                if parameter.is_scalar() { name.to_owned() } else { format!("{name}[{index}]") },
                within(summary.estimate[index], sd),
                brief(sd),
                format!(
                    "{} to {}",
                    within(summary.quantiles[0][index], sd),
                    within(summary.quantiles[2][index], sd)
                ),
                prior.to_string(),
            ]);
        }
        if priors.len() > ROWS_PER_PARAMETER {
            rows.push(vec![format!("({} more)", priors.len() - ROWS_PER_PARAMETER)]);
        }
    }
    table(&rows)
}

pub fn spread_in_words(spread: Spread) -> &'static str {
    match spread {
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
    }
}

fn notes(result: &CalibrationResult, folder: &Folder) -> Vec<String> {
    let mut notes = vec![spread_in_words(result.spread).to_owned()];
    if let Some(chains) = result.chains {
        notes.push(format!(
            "Effective sample size {:.0}, R-hat {:.3}.",
            chains.effective_samples, chains.r_hat
        ));
    }
    if let Some(misfit) = result.misfit {
        notes.push(format!(
            "Misfit {}: the mean squared residual in noise sds, near 1 for a fit within the noise.",
            brief(misfit)
        ));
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
    for (reason, attempts) in &result.tally.failed_attempts {
        let log = folder.name().join(&attempts.folder);
        notes.push(format!(
            "{} ({reason}), the latest in {}: {}",
            count(attempts.count, "failed attempt"),
            log.display(),
            attempts.message
        ));
    }
    notes
}

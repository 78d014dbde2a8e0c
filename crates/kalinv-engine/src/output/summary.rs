//! What is printed at the end of a calibration.

use kalinv_core::{Parameter, Problem, Summary};

use super::number::{brief, count, within};
use super::table::table;
use super::{CalibrationResult, words};
use crate::store::Folder;

/// Of a longer vector, a table shows this many values.
const ROWS_PER_PARAMETER: usize = 8;

pub fn summary(result: &CalibrationResult, problem: &Problem, folder: &Folder) -> String {
    let mut text = format!(
        "{}\n\n{}\n",
        words::headline(result),
        table(&estimate_rows(problem, result.summaries()))
    );
    text.extend(words::notes(result).iter().map(|note| format!("{note}\n")));
    for (reason, attempts) in &result.tally.failed_attempts {
        let (failed, log) =
            (count(attempts.count, "failed attempt"), folder.name().join(&attempts.folder));
        text += &format!(
            "{failed} ({reason}), the latest in {}: {}\n",
            log.display(),
            attempts.message
        );
    }
    text.extend(words::warnings(result).iter().map(|warning| format!("\nWarning: {warning}\n")));
    text.extend(words::verification(result).map(|verdict| format!("\n{verdict}\n")));
    text.extend(
        result
            .correction()
            .map(|found| format!("\n{}", table(&estimate_rows(problem, &found.parameters)))),
    );
    text
}

/// The table of estimates, header first.
pub fn estimate_rows(problem: &Problem, summaries: &[Summary]) -> Vec<Vec<String>> {
    let mut rows =
        vec![["parameter", "estimate", "sd", "95% interval", "prior"].map(String::from).to_vec()];
    for (parameter, summary) in problem.parameters().iter().zip(summaries) {
        let priors = parameter.priors();
        for (index, prior) in priors.iter().enumerate().take(ROWS_PER_PARAMETER) {
            let has_sd = summary.sd[index].is_finite();
            let interval = summary.quantiles[2][index] - summary.quantiles[0][index];
            let sd = summary.sd[index].min(if has_sd { f64::MAX } else { interval / 4.0 });
            rows.push(vec![
                value_name(parameter, index),
                within(summary.estimate[index], sd),
                if has_sd { brief(sd) } else { "none".into() },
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
    rows
}

/// `ka`, or `modes[3]`.
pub fn value_name(parameter: &Parameter, index: usize) -> String {
    if parameter.is_scalar() {
        parameter.name().to_owned()
    } else {
        format!("{}[{index}]", parameter.name())
    }
}

//! Gathers a run's outputs from its JSON answer and its other files.

use std::path::Path;

use kalinv_protocol::{OUTPUT_FILE, STDOUT_FILE};

use super::document::Document;
use super::sink::Sink;
use super::{Answer, AnswerError, Fault, Wanted, locate, sourced};
use crate::limits;
use crate::numbers::Account;
use crate::source::Files;

/// Reads the wanted outputs from a run's folder. `jacobian`, if one is wanted, lists the
/// calibrated parameters' names and sizes.
pub fn read_answer(
    folder: &Path,
    wanted: &[Wanted],
    jacobian: Option<&[(String, usize)]>,
) -> Result<Answer, AnswerError> {
    let rows: usize = wanted.iter().map(|output| output.observed.len()).sum();
    let entries = jacobian
        .map(|parameters| limits::count_values(&[rows, parameters.iter().map(|p| p.1).sum()]))
        .transpose()
        .map_err(|problem| Fault::Unreadable.in_file("the Jacobian", problem))?;
    let mut answer = Answer::blank(rows, entries);

    let needs_json = jacobian.is_some() || wanted.iter().any(|output| output.source.is_none());
    let files = Files::new(folder);
    match locate::read_json(folder, &mut Document::new(&files, wanted, jacobian, &mut answer)) {
        Err(error) if needs_json => return Err(error),
        // A model that need write no JSON may still report an error in it, unless the JSON is
        // a solver's own, in which "error" may mean anything.
        Err(error) if error.fault == Fault::Reported && !wanted.iter().any(points_into_answer) => {
            return Err(error);
        }
        _ => {}
    }

    let mut rest = answer.outputs.as_mut_slice();
    for output in wanted {
        let (target, after) = rest.split_at_mut(output.observed.len());
        rest = after;
        if let Some(source) = &output.source {
            let account = sourced::read(&files, source, Sink::output(output, target))?;
            let named = |warning| format!("the output `{}`: {warning}", output.name);
            answer.warnings.extend(account.warnings.iter().map(named));
        }
    }
    Ok(answer)
}

/// Reads each output apart from the others, so that one look shows every fault, and tells how.
/// A value that is not observed is 0, so that two runs can be compared.
pub fn read_each(
    folder: &Path,
    wanted: &[Wanted],
) -> Vec<Result<(Vec<f64>, Account), AnswerError>> {
    let rows = wanted.iter().map(|output| output.observed.len()).sum();
    let (files, mut answer) = (Files::new(folder), Answer::blank(rows, None));
    let mut document = Document::new(&files, wanted, None, &mut answer);
    let whole = locate::read_json(folder, &mut document);
    // Any fault but a member's own is the whole answer's.
    let is_whole = whole.as_ref().is_err_and(|error| {
        matches!(error.fault, Fault::Reported)
            || !document.verdicts.iter().any(|verdict| verdict.as_ref().err() == Some(error))
    });
    let verdicts = if is_whole { Vec::new() } else { document.verdicts };

    let mut rest = answer.outputs.as_slice();
    let read = |(at, output): (usize, &Wanted)| {
        let mut values = rest.split_off(..output.observed.len()).unwrap_or_default().to_vec();
        let account = match &output.source {
            Some(source) => sourced::read(&files, source, Sink::output(output, &mut values)),
            None => verdicts.get(at).unwrap_or(&whole).clone().map(|()| Account::default()),
        };
        let unobserved = values.iter_mut().zip(&output.observed).filter(|pair| !pair.1);
        unobserved.for_each(|(value, _)| *value = 0.0);
        Ok((values, account?))
    };
    wanted.iter().enumerate().map(read).collect()
}

fn points_into_answer(output: &Wanted) -> bool {
    output.source.as_ref().is_some_and(|source| {
        source.pointer.is_some()
            && [OUTPUT_FILE, STDOUT_FILE].iter().any(|f| source.file.ends_with(f))
    })
}

//! Gathers a run's outputs from its JSON answer and its other files.

use std::path::Path;

use kalinv_protocol::{OUTPUT_FILE, STDOUT_FILE};

use super::document::Document;
use super::sink::Sink;
use super::{Answer, AnswerError, Fault, Wanted, locate, sourced};
use crate::limits;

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
    let mut answer =
        Answer { outputs: vec![0.0; rows], jacobian: entries.map(|count| vec![0.0; count]) };

    let needs_json = jacobian.is_some() || wanted.iter().any(|output| output.source.is_none());
    let mut document = Document::new(folder, wanted, jacobian, &mut answer);
    match locate::read_json(folder, &mut document) {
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
            sourced::read(folder, source, output.keys.as_ref(), Sink::output(output, target))?;
        }
    }
    Ok(answer)
}

fn points_into_answer(output: &Wanted) -> bool {
    output.source.as_ref().is_some_and(|source| {
        source.pointer.is_some()
            && [OUTPUT_FILE, STDOUT_FILE].iter().any(|f| source.file.ends_with(f))
    })
}

//! An output that the model writes in a file of its own.

use std::borrow::Cow;
use std::path::Path;

use super::Fault;
use super::document::Verdict;
use super::sink::Sink;
use crate::error::Problem;
use crate::file::{Input, absent};
use crate::source::{FileSource, Keys};

/// `keys` are the observation's.
pub fn read(folder: &Path, source: &FileSource, keys: Option<&Keys>, mut sink: Sink) -> Verdict {
    let fail = |fault: Fault, sink: &Sink, problem: Problem| {
        fault.because(format!("{}: {}", sink.subject(), problem.in_file(&source.file)))
    };
    let mut source = Cow::Borrowed(source);
    match (keys, &source.key) {
        (Some(keys), None) if source.column.is_some() => {
            source.to_mut().key = Some(keys.column().to_owned());
        }
        (None, Some(_)) => {
            let cause = "has a `key`, so the observation's `values` need one too";
            return Err(fail(Fault::WrongShape, &sink, cause.into()));
        }
        _ => {}
    }
    let path = folder.join(&source.file);
    let reading = match Input::open_if_present(&path) {
        Ok(None) => return Err(fail(Fault::NoAnswer, &sink, absent(&path))),
        Ok(Some(input)) => source.read_input(&input, &path),
        Err(problem) => Err(problem),
    };
    let reading = reading.map_err(|problem| fail(Fault::Unreadable, &sink, problem))?;

    let values = &reading.numbers.values;
    match keys.zip(reading.numbers.keys.as_ref()) {
        None => {
            for (index, &value) in values.iter().enumerate() {
                sink.push(value, || reading.describe(index));
            }
        }
        Some((observations, rows)) => {
            let rows = rows.rows_for(observations, sink.observed());
            for row in rows.map_err(|cause| fail(Fault::WrongShape, &sink, cause.into()))? {
                match row {
                    Some(row) => sink.push(values[row], || reading.describe(row)),
                    None => sink.push(0.0, String::new),
                }
            }
        }
    }
    sink.finish(&source.file)
}

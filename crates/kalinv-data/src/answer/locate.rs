//! Finds the JSON answer: `output.json`, all of standard output, or its last line.

use std::ops::Range;
use std::path::Path;

use kalinv_protocol::{OUTPUT_FILE, STDOUT_FILE};

use super::document::{Document, Verdict};
use super::{AnswerError, Fault};
use crate::error::{Problem, quote};
use crate::file::{BLOCK, Input};
use crate::json::Scanner;
use crate::limits::{self, ANSWER_BYTES, TEXT_BYTES};
use crate::text::Units;

pub fn read_json(folder: &Path, document: &mut Document) -> Verdict {
    let unreadable = |file| move |problem| Fault::Unreadable.in_file(file, problem);
    let open = |file| Input::open_if_present(&folder.join(file)).map_err(unreadable(file));
    if let Some(input) = open(OUTPUT_FILE)? {
        return parse(&input, 0..input.len, OUTPUT_FILE, document)
            .map_err(unreadable(OUTPUT_FILE))?;
    }
    match open(STDOUT_FILE)? {
        Some(log) => read_log(&log, document).map_err(unreadable(STDOUT_FILE))?,
        None => Err(no_answer("printed nothing")),
    }
}

fn no_answer(printed: &str) -> AnswerError {
    Fault::NoAnswer.because(format!(
        "the model wrote no {OUTPUT_FILE} and {printed}; it must write {{\"outputs\": {{...}}}} to \
         that file or as the last line of its standard output, as `kalinv.serve(model)` does in \
         Python. To read a file of its own, give the observation output = {{ file = ... }}"
    ))
}

fn read_log(log: &Input, document: &mut Document) -> Result<Verdict, Problem> {
    let units = Units::of(&log.head);
    let start_of = |range: Range<u64>| -> Result<String, Problem> {
        let bytes = log.bytes(range.start..range.end.min(range.start + 1024))?;
        Ok(units.decode(&bytes, None).trim_start_matches(|c| c <= ' ' || c == '\u{feff}').into())
    };
    let Some(end) = search_back(log, units, log.len, |code| code > u32::from(b' '))? else {
        return Ok(Err(no_answer("printed nothing")));
    };
    let mut whole = None;
    if start_of(units.mark as u64..end)?.starts_with('{') {
        match parse(log, 0..end, STDOUT_FILE, document) {
            Ok(verdict) => return Ok(verdict),
            Err(problem) => whole = Some(problem),
        }
    }
    let is_line_end = |code| code == u32::from(b'\n') || code == u32::from(b'\r');
    let start = search_back(log, units, end, is_line_end)?.unwrap_or(units.mark as u64);
    let last_line = start_of(start..end)?;
    if last_line.starts_with('{') {
        let place = format!("the last line of {STDOUT_FILE}");
        return Ok(parse(log, start..end, &place, document)
            .unwrap_or_else(|problem| Err(Fault::Unreadable.in_file(place, problem.unplaced()))));
    }
    whole.map_or_else(
        || Ok(Err(no_answer(&format!("the last line it printed is {}", quote(&last_line))))),
        Err,
    )
}

/// The offset just past the last unit before `end` that passes `test`. It looks no further back
/// than an answer can be long.
fn search_back(
    log: &Input,
    units: Units,
    end: u64,
    test: impl Fn(u32) -> bool,
) -> Result<Option<u64>, Problem> {
    let mut end = end - end % units.width as u64;
    let floor = end.saturating_sub(ANSWER_BYTES + 4).max(units.mark as u64);
    while end > floor {
        let start = end.saturating_sub(BLOCK as u64).max(floor);
        let block = log.bytes(start..end)?;
        let found = match units.width {
            1 => block.iter().rposition(|&byte| test(byte.into())),
            width => block.chunks_exact(width).rposition(|unit| test(units.code(unit))),
        };
        if let Some(unit) = found {
            return Ok(Some(start + ((unit + 1) * units.width) as u64));
        }
        end = start;
    }
    Ok(None)
}

fn parse(
    input: &Input,
    range: Range<u64>,
    place: &str,
    document: &mut Document,
) -> Result<Verdict, Problem> {
    let units = Units::of(&input.head);
    let range = range.start.max(units.mark as u64)..range.end;
    let length = range.end - range.start;
    if units.width == 1 {
        limits::check_bytes(length, ANSWER_BYTES, "an answer")?;
        return document.read(Scanner::new(input.reader(range), length), place);
    }
    limits::check_bytes(length, TEXT_BYTES, "an answer in UTF-16")?;
    let bytes = input.bytes(range)?;
    let text = units.decode(&bytes, None);
    document.read(Scanner::new(text.as_bytes(), length), place)
}

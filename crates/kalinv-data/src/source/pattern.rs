//! Numbers picked from any text by a regular expression.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use regex::{Regex, RegexBuilder};

use super::FileSource;
use crate::cells::Cells;
use crate::error::{Problem, quote};
use crate::file::{BLOCK, Input};
use crate::limits::MATCH_BYTES;
use crate::numbers::Reading;
use crate::text::{self, Units};

/// A log is searched this many bytes at a time, so that memory stays flat.
const WINDOW: u64 = 4 << 20;

/// Compiles each of a config's few patterns once, and not once a run.
pub fn compile(pattern: &str) -> Result<Arc<Regex>, Problem> {
    static COMPILED: Mutex<BTreeMap<String, Arc<Regex>>> = Mutex::new(BTreeMap::new());
    let mut compiled = COMPILED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(regex) = compiled.get(pattern) {
        return Ok(regex.clone());
    }
    let regex = RegexBuilder::new(pattern).multi_line(true).build();
    let regex = Arc::new(regex.map_err(|error| format!("the `regex` is not valid: {error}"))?);
    if regex.captures_len() < 2 {
        return Err("the `regex` needs a group round the number, as in 'flow = (\\S+)'".into());
    }
    compiled.insert(pattern.to_owned(), regex.clone());
    Ok(regex)
}

pub fn read(input: &Input, pattern: &str, source: &FileSource) -> Result<Reading, Problem> {
    text::refuse_binary(&input.head)?;
    let (regex, units, code_page) =
        (compile(pattern)?, Units::of(&input.head), source.code_page()?);
    let mut cells = Cells::default();
    let mut window = String::new();
    let mut offset = units.mark as u64;
    // The search goes on from `from`; `line` is that of the byte at `counted`.
    let (mut from, mut counted, mut line) = (0, 0, 1);
    while offset < input.len {
        let bytes = input.bytes(offset..input.len.min(offset + WINDOW))?;
        let is_last = offset + bytes.len() as u64 == input.len;
        // Whole lines, so that no character and no CR LF is cut in two.
        let newline = bytes.chunks_exact(units.width).rposition(|unit| units.code(unit) == 10);
        let length =
            newline.filter(|_| !is_last).map_or(bytes.len(), |unit| (unit + 1) * units.width);
        offset += length as u64;
        window += &text::unix_lines(units.decode(&bytes[..length], code_page));

        // Windows overlap by the longest match.
        let settled = window.len().saturating_sub(if is_last { 0 } else { MATCH_BYTES });
        let mut advance = |to: usize, window: &str| {
            line += text::line_of(&window[counted..], to - counted) - 1;
            counted = to;
            line
        };
        let mut groups = regex.capture_locations();
        while from < settled
            && let Some(whole) = regex.captures_read_at(&mut groups, &window, from)
            && whole.start() < settled
        {
            if whole.len() > MATCH_BYTES {
                let cause = format!(
                    "a match of the `regex` is past the limit of {} KiB",
                    MATCH_BYTES >> 10
                );
                return Err(Problem::at(
                    advance(whole.start(), &window),
                    format!("{cause}; match less round the number"),
                ));
            }
            // Of alternatives that each have a group, the one that matched counts.
            if let Some((start, end)) = (1..groups.len()).find_map(|group| groups.get(group)) {
                let number = window[start..end].trim().trim_end_matches([',', ';']);
                cells.push(number, advance(start, &window))?;
            }
            from = boundary(&window, whole.end().max(whole.start() + 1));
        }
        from = from.max(boundary(&window, settled));
        advance(from, &window);
        // One character stays before `from`, for `^` and `\b` to look at.
        let spent = window[..from].char_indices().next_back().map_or(0, |(at, _)| at);
        window.drain(..spent);
        from -= spent;
        counted = from;
    }
    if cells.len() == 0 {
        return Err(no_match(input, units, pattern));
    }
    cells.parse(source.decimal, None, source.missing_words())
}

/// The first character boundary at or after `at`.
fn boundary(text: &str, at: usize) -> usize {
    (at..text.len()).find(|&at| text.is_char_boundary(at)).unwrap_or(text.len())
}

fn no_match(input: &Input, units: Units, pattern: &str) -> Problem {
    let head = units.decode(&input.head[units.mark..input.head.len().min(BLOCK)], None);
    let case_blind = RegexBuilder::new(pattern).multi_line(true).case_insensitive(true).build();
    let hint = match case_blind.ok().and_then(|regex| regex.find(&head)) {
        Some(found) => {
            format!("; {} differs in case, which (?i) would allow", quote(found.as_str()))
        }
        None if head.trim().is_empty() => "; the file is empty".into(),
        None => String::new(),
    };
    format!("nothing matches the `regex` {}{hint}", quote(pattern)).into()
}

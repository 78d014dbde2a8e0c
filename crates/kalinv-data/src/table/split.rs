//! Cuts a line into cells. Each cell is a part of the line's own text, trimmed and unquoted.

use std::ops::Range;

use super::lines::closing_quote;
use crate::censoring;
use crate::error::{Problem, quote};
use crate::keys::Spelled;
use crate::names::is_invisible;
use crate::number;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Delimiter {
    Byte(u8),
    /// Any run of blanks.
    Blanks,
}

impl Delimiter {
    pub fn named(name: &str) -> Result<Self, Problem> {
        match name.as_bytes() {
            b" " => Ok(Self::Blanks),
            b"\\t" => Ok(Self::Byte(b'\t')),
            &[byte] if byte == b'\t' || (byte.is_ascii_punctuation() && byte != b'"') => {
                Ok(Self::Byte(byte))
            }
            _ => Err(format!("the `delimiter` {} must be one sign, a tab or a space", quote(name))
                .into()),
        }
    }

    /// The one given, or else those that `line` may have, the least likely to be an accident first.
    pub fn candidates(given: Option<Self>, line: &str) -> Vec<Self> {
        let present = b"\t;,|".iter().copied().filter(|byte| line.as_bytes().contains(byte));
        given.map_or_else(
            || present.map(Self::Byte).chain([Self::Blanks]).collect(),
            |one| vec![one],
        )
    }

    pub fn character(self) -> Option<char> {
        if let Self::Byte(byte) = self { Some(byte.into()) } else { None }
    }

    pub fn split(self, text: &str) -> Vec<&str> {
        match self.character() {
            Some(mark) if text.contains('"') => split_quoted(text, mark),
            Some(mark) => text.split(mark).map(clean).collect(),
            None => with_signs_joined(text, words(text)),
        }
    }
}

/// Splits at every blank, also that of `< 0.05`.
pub fn words(text: &str) -> Vec<&str> {
    split_aligned(text, 1)
}

/// Joins the sign of a censored value to its number, unless quotes part them.
pub fn with_signs_joined<'a>(text: &'a str, words: Vec<&'a str>) -> Vec<&'a str> {
    if !words.iter().any(|word| censoring::is_sign(word)) {
        return words;
    }
    join(text, words, |sign, next| {
        let both = &text[offset(text, sign)..offset(text, next) + next.len()];
        censoring::is_sign(sign) && censoring::is_censored(both)
    })
}

/// Splits at two or more blanks, so that a cell may hold single ones.
pub fn at_gaps(text: &str) -> Vec<&str> {
    split_aligned(text, 2)
}

/// The number of cells up to the last that is not empty.
pub fn width(cells: &[&str]) -> usize {
    cells.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1)
}

pub fn is_several_numbers(cell: &str) -> bool {
    cell.contains(' ') && cell.split(' ').filter(|piece| !piece.is_empty()).all(number::is_number)
}

/// Where a part of `text` starts in it.
pub fn offset(text: &str, part: &str) -> usize {
    part.as_ptr() as usize - text.as_ptr() as usize
}

/// Where each cell of an aligned line stands, in characters.
pub fn extents(text: &str, cells: &[&str]) -> Vec<Range<usize>> {
    let (mut byte, mut place) = (0, 0);
    let extent = |cell: &&str| {
        let start = offset(text, cell).max(byte);
        place += text[byte..start].chars().count();
        byte = start;
        place..place + cell.chars().count()
    };
    cells.iter().map(extent).collect()
}

/// The names of an aligned header: its words, each with the unit that follows it in brackets.
pub fn names_by_words(text: &str) -> Vec<&str> {
    let is_bracketed = |word: &str| word.starts_with(['(', '[']);
    let words = join(text, split_aligned(text, 1), |cell, _| is_open(cell));
    let names = join(text, words, |name, next| !is_bracketed(name) && is_bracketed(next));
    names.into_iter().map(|name| name.trim_end_matches(',')).collect()
}

/// Mends what blanks alone cut wrongly: a remark at the end, a vector in brackets, a time after
/// its date, and numbers with no space between them.
pub fn mended(text: &str) -> Vec<&str> {
    let mut words = Delimiter::Blanks.split(text);
    let remark = words.iter().skip(1).position(|word| {
        word.starts_with(['#', '!'])
            && !number::is_value(word)
            && !number::starts_as_number(&word[1..])
    });
    words.truncate(remark.map_or(words.len(), |at| at + 1));
    let is_moment = |date: &str, next: &str| {
        (next.contains(':') || matches!(next, "AM" | "PM" | "UTC" | "GMT"))
            && Spelled::parse(&format!("{date} {next}")).is_some()
    };
    let cells = join(text, words, |cell, next| is_open(cell) || is_moment(cell, next));
    let fields = |cell| {
        number::split_fused(cell).filter(|_| !number::is_value(cell)).unwrap_or_else(|| vec![cell])
    };
    cells.into_iter().flat_map(fields).collect()
}

/// Whether a bracket is opened and not yet closed. One that never closes is given up on.
fn is_open(cell: &str) -> bool {
    cell.len() < 200 && cell.matches(['(', '[']).count() > cell.matches([')', ']']).count()
}

fn join<'a>(
    text: &'a str,
    words: Vec<&'a str>,
    joins: impl Fn(&str, &str) -> bool,
) -> Vec<&'a str> {
    let mut cells: Vec<&str> = Vec::with_capacity(words.len());
    for word in words {
        match cells.last_mut() {
            Some(last) if joins(last, word) => {
                *last = &text[offset(text, last)..offset(text, word) + word.len()];
            }
            _ => cells.push(word),
        }
    }
    cells
}

fn clean(cell: &str) -> &str {
    let is_bare = |byte: Option<&u8>| byte.is_some_and(u8::is_ascii_alphanumeric);
    if is_bare(cell.as_bytes().first()) && is_bare(cell.as_bytes().last()) {
        return cell;
    }
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || is_invisible(c));
    let inside = |mark| cell.strip_prefix(mark).and_then(|rest| rest.strip_suffix(mark));
    inside('"').or_else(|| inside('\'')).map_or(cell, str::trim)
}

fn split_quoted(mut text: &str, mark: char) -> Vec<&str> {
    let mut cells = Vec::new();
    loop {
        let start = text.len() - text.trim_start_matches(' ').len();
        let close = text[start..].starts_with('"').then(|| closing_quote(text, start + 1));
        let from = close.flatten().unwrap_or(0);
        let Some(end) = text[from..].find(mark).map(|at| from + at) else {
            cells.push(clean(text));
            return cells;
        };
        cells.push(clean(&text[..end]));
        text = &text[end + 1..];
    }
}

/// Splits at runs of at least `gap` blanks outside quotes.
fn split_aligned(text: &str, gap: usize) -> Vec<&str> {
    if gap == 1 && text.is_ascii() && !text.contains('"') {
        return text.split_ascii_whitespace().map(clean).collect();
    }
    let (mut cells, mut open) = (Vec::new(), None::<Range<usize>>);
    let (mut blanks, mut in_quotes) = (0, false);
    for (at, c) in text.char_indices() {
        if c.is_whitespace() && !in_quotes && (c.is_ascii() || !separates_thousands(text, at)) {
            blanks += if c == '\t' { gap } else { 1 };
            continue;
        }
        // A quoted cell is one of its own, however near the next.
        if blanks >= gap || (blanks > 0 && (c == '"' || text[..at].trim_end().ends_with('"'))) {
            cells.extend(open.take().map(|bytes| clean(&text[bytes])));
        }
        blanks = 0;
        in_quotes ^= c == '"' && (in_quotes || open.is_none());
        open.get_or_insert(at..at).end = at + c.len_utf8();
    }
    cells.extend(open.map(|bytes| clean(&text[bytes])));
    cells
}

/// Whether the no-break space at `at` stands between a digit and a group of three.
fn separates_thousands(text: &str, at: usize) -> bool {
    let digits_after = text[at..].chars().skip(1).take_while(char::is_ascii_digit).count();
    digits_after == 3 && text[..at].ends_with(|c: char| c.is_ascii_digit())
}

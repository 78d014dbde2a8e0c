//! Reads an instruction file: `pif` and a marker, then the steps for each line of the output.

use std::borrow::Cow;
use std::collections::HashMap;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::error::{Error, Problem, quote};
use crate::file::Input;
use crate::limits::TEXT_BYTES;
use crate::names::{Names, fold};
use crate::text::{self, Units};

/// A PEST instruction file.
#[derive(Debug)]
pub struct Instructions {
    pub(super) file: PathBuf,
    /// Each starts by moving to another line of the output.
    pub(super) lines: Vec<Vec<Step>>,
    /// What it reads, in order, each with its line.
    names: Vec<(String, usize)>,
}

#[derive(Debug)]
pub(super) struct Step {
    pub action: Action,
    /// Of the instruction file.
    pub line: usize,
}

#[derive(Debug)]
pub(super) enum Action {
    Advance(usize),
    Primary(Vec<u8>),
    Secondary(Vec<u8>),
    Whitespace,
    Tab(usize),
    /// The flag is false for `dum`, which is passed over.
    Read(Field, bool),
}

/// Where a number is. Columns are bytes, from 0.
#[derive(Debug)]
pub(super) enum Field {
    Fixed(Range<usize>),
    SemiFixed(Range<usize>),
    Free,
}

impl Instructions {
    pub fn load(file: &Path) -> Result<Self, Error> {
        Input::open(file)
            .and_then(|input| Self::parse(file, &input))
            .map_err(|problem| problem.in_file(file))
    }

    /// What it reads, in order, each with its line.
    pub fn names(&self) -> impl ExactSizeIterator<Item = (&str, usize)> {
        self.names.iter().map(|(name, line)| (name.as_str(), *line))
    }

    pub(crate) fn index(&self) -> Names<'_> {
        Names::new(self.names().map(|(name, _)| name))
    }

    pub(crate) fn parse(file: &Path, input: &Input) -> Result<Self, Problem> {
        let bytes = narrow_bytes(input, "an instruction file")?;
        let end = if bytes.contains(&b'\n') { b'\n' } else { b'\r' };
        // DOS ends a file with this mark.
        let bytes = bytes.strip_suffix(b"\x1a").unwrap_or(&bytes);
        let lines = (1..).zip(bytes.split(|&byte| byte == end).map(<[u8]>::trim_ascii));
        let mut lines = lines.filter(|(_, text)| !text.is_empty());
        let (line, header) = lines.next().unwrap_or((1, b""));
        let marker = marker(header).map_err(|cause| Problem::at(line, cause))?;
        let mut script = Self { file: file.to_owned(), lines: Vec::new(), names: Vec::new() };
        for (line, text) in lines {
            script.add_line(text, marker, line).map_err(|cause| Problem::at(line, cause))?;
        }
        // PEST++ lets a last `l1` go past the end of the output.
        while let Some([Step { action: Action::Advance(_), .. }]) =
            script.lines.last().map(Vec::as_slice)
        {
            script.lines.pop();
        }
        let mut seen = HashMap::new();
        for (name, line) in script.names() {
            if let Some(first) = seen.insert(fold(name), line) {
                let cause = format!(
                    "{} is also read on line {first}; give each number a name of its own, or `dum`",
                    quote(name)
                );
                return Err(Problem::at(line, cause));
            }
        }
        Ok(script)
    }

    fn add_line(&mut self, text: &[u8], marker: u8, line: usize) -> Result<(), String> {
        let (mut steps, mut rest) = match text.strip_prefix(b"&") {
            Some(rest) => (self.lines.pop().ok_or("`&` continues no line; remove it")?, rest),
            None => (Vec::new(), text),
        };
        while let [first, after @ ..] = rest.trim_ascii_start() {
            let action = if *first == marker {
                let end =
                    memchr::memchr(marker, after).filter(|&end| end > 0).ok_or_else(|| {
                        let marker = char::from(marker);
                        format!("a marker is empty or not closed; write it as {marker}text{marker}")
                    })?;
                rest = &after[end + 1..];
                let sought = after[..end].to_vec();
                if steps.is_empty() { Action::Primary(sought) } else { Action::Secondary(sought) }
            } else {
                let word = rest.trim_ascii_start();
                let end =
                    word.iter().position(|byte| byte.is_ascii_whitespace() || *byte == marker);
                let (word, after) = word.split_at(end.unwrap_or(word.len()));
                rest = after;
                self.action(&shown(word), line)?
            };
            if steps.is_empty() && !matches!(action, Action::Advance(_) | Action::Primary(_)) {
                return Err("a line starts with a marker or a line advance such as `l1`, or with `&` to continue the one above".into());
            }
            steps.push(Step { action, line });
        }
        self.lines.push(steps);
        Ok(())
    }

    fn action(&mut self, word: &str, line: usize) -> Result<Action, String> {
        let malformed = |form: &str| format!("{} is malformed; write it as {form}", quote(word));
        let positive = |digits: &str| digits.parse().ok().filter(|&number: &usize| number > 0);
        let (first, rest) = word.split_at_checked(1).unwrap_or_default();
        let in_columns = |close: char, field: fn(Range<usize>) -> Field| {
            let parts = rest.rsplit_once(close).and_then(|(name, columns)| {
                let (from, to) = columns.split_once(':')?;
                Some((name, positive(from)? - 1..positive(to)?))
            });
            let parts = parts.filter(|(name, columns)| !name.is_empty() && !columns.is_empty());
            parts.map(|(name, columns)| (name, field(columns))).ok_or_else(|| {
                malformed(&format!("{first}name{close}11:20, with its first and last column"))
            })
        };
        let (name, field) = match first {
            "l" | "L" => {
                let count = positive(rest).ok_or_else(|| malformed("l1, with 1 or more lines"));
                return count.map(Action::Advance);
            }
            "t" | "T" => {
                let column = positive(rest).ok_or_else(|| malformed("t20, with a column from 1"));
                return column.map(Action::Tab);
            }
            "w" | "W" if rest.is_empty() => return Ok(Action::Whitespace),
            "[" => in_columns(']', Field::Fixed)?,
            "(" => in_columns(')', Field::SemiFixed)?,
            "!" => {
                let name = rest.strip_suffix('!');
                let name = name.filter(|name| !name.is_empty() && !name.contains('!'));
                (name.ok_or_else(|| malformed("!name!, with a space to either side"))?, Field::Free)
            }
            _ => {
                return Err(format!(
                    "{} is no instruction; use l1, w, t20, !name!, [name]1:9, (name)1:9, or a text between markers",
                    quote(word)
                ));
            }
        };
        let is_kept = !name.eq_ignore_ascii_case("dum");
        self.names.extend(is_kept.then(|| (name.to_owned(), line)));
        Ok(Action::Read(field, is_kept))
    }
}

fn marker(header: &[u8]) -> Result<u8, &'static str> {
    let (tag, rest) = header.split_at_checked(3).unwrap_or_default();
    let is_tag = [b"pif", b"jif"].iter().any(|known| tag.eq_ignore_ascii_case(*known));
    match rest.trim_ascii() {
        &[marker] if is_tag && marker.is_ascii_punctuation() && !b"![]():&".contains(&marker) => {
            Ok(marker)
        }
        _ if is_tag => Err(
            "`pif` must be followed by one marker, as in `pif ~`. It may be no letter or digit, and none of ! [ ] ( ) : &",
        ),
        _ => Err("an instruction file starts with `pif` and a marker, as in `pif ~`"),
    }
}

/// A file's bytes as they are, since columns count bytes. Only an editor's marks are undone.
pub(super) fn narrow_bytes<'a>(input: &'a Input, what: &str) -> Result<Cow<'a, [u8]>, Problem> {
    text::refuse_binary(&input.head)?;
    let (bytes, units) = (input.all(TEXT_BYTES, what)?, Units::of(&input.head));
    Ok(match (units.width, units.mark) {
        (1, 0) => bytes,
        (_, mark) => units.decode(&bytes[mark..], None).into_owned().into_bytes().into(),
    })
}

pub(super) fn shown(bytes: &[u8]) -> Cow<'_, str> {
    Units::of(&[]).decode(bytes, None)
}

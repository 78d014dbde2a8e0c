//! Cuts a table's text into rows and cells.

use std::io::{Cursor, SeekFrom};
use std::ops::Range;

use csv::StringRecord;

use crate::error::{Problem, quote};
use crate::names::is_invisible;
use crate::number;
use crate::source::FileSource;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Delimiter {
    Byte(u8),
    /// Any run of blanks.
    Blanks,
    /// Two or more blanks, so that a cell may hold single ones.
    Gaps,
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

    /// The one given, or else those that `text` may have, the least likely to be an accident
    /// first. The tab is always among them: where there is none, it reads a table of one column.
    pub fn candidates(text: &str, source: &FileSource) -> Result<Vec<Self>, Problem> {
        const ALIGNED: [Delimiter; 2] = [Delimiter::Blanks, Delimiter::Gaps];
        let is_present = |byte: &u8| *byte == b'\t' || text.as_bytes().contains(byte);
        Ok(match source.delimiter.as_deref().map(Self::named).transpose()? {
            Some(Self::Blanks) => ALIGNED.into(),
            Some(given) => vec![given],
            None => {
                b"\t;,|".iter().copied().filter(is_present).map(Self::Byte).chain(ALIGNED).collect()
            }
        })
    }
}

#[derive(Clone, Default)]
pub struct Row<'a> {
    pub line: usize,
    pub text: &'a str,
    /// Trimmed and unquoted.
    pub cells: StringRecord,
    /// Where each cell of an aligned row stands, in characters.
    pub extents: Vec<Range<usize>>,
    /// Its cells are those after the mark, since a header may be written as a comment.
    pub is_comment: bool,
}

impl Row<'_> {
    /// Empty past the row's end.
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default()
    }

    /// The number of cells up to the last that is not empty.
    pub fn width(&self) -> usize {
        (0..self.cells.len()).rfind(|&i| !self.cells[i].is_empty()).map_or(0, |last| last + 1)
    }

    /// A comment, a Markdown fence, or a rule such as `-----` or `|---|---|`.
    pub fn is_decoration(&self) -> bool {
        self.is_comment
            || self.text.starts_with("```")
            || (self.text.chars().all(|c| "-=_+|: \t".contains(c))
                && ["----", "===", "|---", "| ---", "--- ---"]
                    .iter()
                    .any(|rule| self.text.contains(rule)))
    }
}

/// A position in a table's text.
pub struct Rows<'a> {
    text: &'a str,
    pub delimiter: Delimiter,
    offset: usize,
    line: usize,
    /// Made at the first quote: most tables have none, and are split much faster without it.
    quoted: Option<csv::Reader<Cursor<&'a str>>>,
}

impl Clone for Rows<'_> {
    fn clone(&self) -> Self {
        Self { quoted: None, ..*self }
    }
}

impl<'a> Rows<'a> {
    /// The lines that `skip` and `skip_footer` leave.
    pub fn new(text: &'a str, delimiter: Delimiter, source: &FileSource) -> Self {
        let (top, bottom) = (source.skip.unwrap_or(0), source.skip_footer.unwrap_or(0));
        let text = if bottom > 0 { text.trim_end() } else { text };
        let footer: usize = text.split_inclusive('\n').rev().take(bottom).map(str::len).sum();
        let text = &text[..text.len() - footer];
        let offset = text.split_inclusive('\n').take(top).map(str::len).sum();
        Self { text, delimiter, offset, line: top, quoted: None }
    }

    /// Reads the next row into `row`, whose memory is used again. False at the end.
    pub fn advance(&mut self, row: &mut Row<'a>) -> Result<bool, Problem> {
        let rest = &self.text[self.offset..];
        if rest.is_empty() {
            return Ok(false);
        }
        let length = rest.find('\n').unwrap_or(rest.len());
        let (start, text) = (self.offset, &rest[..length]);
        self.offset = self.text.len().min(start + length + 1);
        self.line += 1;
        let content = after_comment_mark(text);
        (row.line, row.text, row.is_comment) = (self.line, text, content.is_some());
        row.cells.clear();
        row.extents.clear();
        let content = content.unwrap_or(text);
        let indent = text.len() - content.len();
        match self.delimiter {
            Delimiter::Byte(byte) if !row.is_comment && text.contains('"') => {
                self.split_quoted(byte, start, row)?
            }
            Delimiter::Byte(byte) => {
                content.split(char::from(byte)).for_each(|cell| row.cells.push_field(clean(cell)));
            }
            Delimiter::Blanks => split_aligned(content, indent, 1, row),
            Delimiter::Gaps => split_aligned(content, indent, 2, row),
        }
        Ok(true)
    }

    /// The next rows, as far as they can be read.
    pub fn preview(&self) -> impl Iterator<Item = Row<'a>> + use<'a> {
        let mut rows = self.clone();
        std::iter::from_fn(move || {
            let mut row = Row::default();
            rows.advance(&mut row).ok()?.then_some(row)
        })
    }

    fn split_quoted(&mut self, byte: u8, start: usize, row: &mut Row) -> Result<(), Problem> {
        let reader = self.quoted.get_or_insert_with(|| {
            let mut builder = csv::ReaderBuilder::new();
            builder.delimiter(byte).has_headers(false).flexible(true).buffer_capacity(512);
            builder.from_reader(Cursor::new(self.text))
        });
        let mut record = StringRecord::new();
        reader
            .seek_raw(SeekFrom::Start(start as u64), csv::Position::new())
            .and_then(|()| reader.read_record(&mut record))
            .map_err(|error| Problem::at(row.line, error.to_string()))?;
        let end = start + reader.position().byte() as usize;
        let consumed = self.text.get(start..end).unwrap_or_default().trim_end_matches('\n');
        let further_lines = consumed.matches('\n').count();
        if further_lines > 0 {
            if consumed.matches('"').count() % 2 == 1 {
                return Err(Problem::at(row.line, "a quote is opened and never closed"));
            }
            (self.offset, self.line) = (end, self.line + further_lines);
        }
        record.iter().for_each(|cell| row.cells.push_field(clean(cell)));
        Ok(())
    }
}

fn after_comment_mark(line: &str) -> Option<&str> {
    let line = line.trim_start_matches(' ');
    let content = line.strip_prefix(['#', '%', '!']).or_else(|| line.strip_prefix("//"))?;
    // A spreadsheet's #N/A and #DIV/0! are cells.
    let first = line.split([',', ';', '\t', ' ']).next().unwrap_or_default();
    let is_error = first.ends_with(['!', '?']) && first.len() > 4 && first == first.to_uppercase();
    (!is_error && !number::is_value(first)).then_some(content)
}

fn clean(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || is_invisible(c));
    let inside = |mark| cell.strip_prefix(mark).and_then(|rest| rest.strip_suffix(mark));
    inside('"').or_else(|| inside('\'')).map_or(cell, str::trim)
}

/// Splits at runs of at least `gap` blanks outside quotes.
fn split_aligned(text: &str, indent: usize, gap: usize, row: &mut Row) {
    // The bytes and the characters of the cell being read.
    let mut open: Option<(Range<usize>, Range<usize>)> = None;
    let (mut blanks, mut in_quotes) = (0, false);
    let mut close = |cell: Option<(Range<usize>, Range<usize>)>| {
        if let Some((bytes, extent)) = cell {
            row.cells.push_field(clean(&text[bytes]));
            row.extents.push(extent);
        }
    };
    for (place, (at, c)) in (indent..).zip(text.char_indices()) {
        if c.is_whitespace() && !in_quotes && (c.is_ascii() || !separates_thousands(text, at)) {
            blanks += if c == '\t' { gap } else { 1 };
            continue;
        }
        if blanks >= gap {
            close(open.take());
        }
        blanks = 0;
        in_quotes ^= c == '"' && (in_quotes || open.is_none());
        let (bytes, extent) = open.get_or_insert((at..at, place..place));
        (bytes.end, extent.end) = (at + c.len_utf8(), place + 1);
    }
    close(open);
}

/// Whether the no-break space at `at` stands between a digit and a group of three.
fn separates_thousands(text: &str, at: usize) -> bool {
    let digits_after = text[at..].chars().skip(1).take_while(char::is_ascii_digit).count();
    digits_after == 3 && text[..at].ends_with(|c: char| c.is_ascii_digit())
}

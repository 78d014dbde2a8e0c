//! Follows the instructions through a model's output.

use std::ops::Range;

use memchr::{memchr, memchr_iter, memmem, memrchr};

use super::script::{Action, Field, Instructions, Step, narrow_bytes, shown};
use crate::error::{Problem, quote};
use crate::file::Input;
use crate::numbers::Reading;
use crate::pest::place::plain_number;

impl Instructions {
    /// One value for each name. `delimiters` separate words, beside blanks.
    pub(crate) fn read(&self, output: &Input, delimiters: &[u8]) -> Result<Reading, Problem> {
        let bytes = narrow_bytes(output, "a file read by `instructions`")?;
        let mut cursor = Cursor { rest: &bytes, text: b"", line: 0, column: 0, delimiters };
        let mut reading = Reading::of(Vec::new(), vec![self.names().len()]);
        for steps in &self.lines {
            cursor.follow(steps, &mut reading).map_err(|(step, cause)| {
                let cause = format!(
                    "{cause}, for line {} of {}. Check that the model finished, and that the instructions fit its output",
                    step.line,
                    self.file.display()
                );
                Problem::at(cursor.line.max(1), cause)
            })?;
        }
        Ok(reading)
    }
}

struct Cursor<'a> {
    /// The lines below the current one.
    rest: &'a [u8],
    /// The current line, and its number from 1.
    text: &'a [u8],
    line: usize,
    /// The first byte of it that has not been passed.
    column: usize,
    delimiters: &'a [u8],
}

impl<'a> Cursor<'a> {
    fn follow<'s>(
        &mut self,
        steps: &'s [Step],
        reading: &mut Reading,
    ) -> Result<(), (&'s Step, String)> {
        let (mut at, mut has_read, mut missed) = (0, false, None);
        while let Some(step) = steps.get(at) {
            at += 1;
            let done = match &step.action {
                Action::Advance(count) => (0..*count).try_for_each(|_| self.next_line()),
                Action::Primary(marker) => self.seek_line(marker),
                Action::Secondary(marker) if self.pass(marker) => Ok(()),
                // As in PEST++, this is not yet the line that is meant, so all its steps start again.
                Action::Secondary(marker) if !has_read => {
                    (at, missed) = (0, Some(marker));
                    Ok(())
                }
                Action::Secondary(marker) => {
                    Err(format!("the rest of the line has no {}", quote(&shown(marker))))
                }
                Action::Whitespace => self.pass_whitespace(),
                Action::Tab(column) => self.move_to(*column),
                Action::Read(field, is_kept) => {
                    has_read = true;
                    let marker = match steps.get(at).map(|next| &next.action) {
                        Some(Action::Secondary(marker)) => Some(&marker[..]),
                        _ => None,
                    };
                    self.field(field, marker, *is_kept).map(|text| {
                        if *is_kept {
                            let text = shown(text);
                            reading.push(plain_number(&text), || None, &text, self.line, &[]);
                        }
                    })
                }
            };
            done.map_err(|cause| match missed.filter(|_| !has_read) {
                Some(marker) => {
                    (step, format!("{cause} in the search for {}", quote(&shown(marker))))
                }
                None => (step, cause),
            })?;
        }
        Ok(())
    }

    fn next_line(&mut self) -> Result<(), String> {
        if self.rest.is_empty() {
            return Err("the file ends too soon".into());
        }
        let end = memchr(b'\n', self.rest).unwrap_or(self.rest.len());
        self.text = &self.rest[..end];
        while let Some(text) = self.text.strip_suffix(b"\r") {
            self.text = text;
        }
        self.rest = self.rest.get(end + 1..).unwrap_or_default();
        (self.line, self.column) = (self.line + 1, 0);
        Ok(())
    }

    fn seek_line(&mut self, marker: &[u8]) -> Result<(), String> {
        let found = memmem::find(self.rest, marker)
            .ok_or_else(|| format!("no further line has {}", quote(&shown(marker))))?;
        let start = memrchr(b'\n', &self.rest[..found]).map_or(0, |end| end + 1);
        self.line += memchr_iter(b'\n', &self.rest[..start]).count();
        self.rest = &self.rest[start..];
        self.next_line()?;
        self.column = self.text.len().min(found - start + marker.len());
        Ok(())
    }

    fn pass(&mut self, marker: &[u8]) -> bool {
        let found = memmem::find(&self.text[self.column..], marker);
        found.map(|at| self.column += at + marker.len()).is_some()
    }

    fn pass_whitespace(&mut self) -> Result<(), String> {
        let blank = self.first(self.column, |byte| self.is_blank(byte));
        self.column = self.first(blank, |byte| !self.is_blank(byte));
        match self.column < self.text.len() {
            true => Ok(()),
            false => Err("the line has no further word for `w`".into()),
        }
    }

    fn move_to(&mut self, column: usize) -> Result<(), String> {
        if column > self.text.len() {
            return Err(format!("the line ends before column {column}"));
        }
        self.column = column;
        Ok(())
    }

    /// The text of a number, which the cursor then has passed. `marker` is the step after it.
    fn field(
        &mut self,
        field: &Field,
        marker: Option<&[u8]>,
        is_kept: bool,
    ) -> Result<&'a [u8], String> {
        let length = self.text.len();
        let span = match field {
            Field::Fixed(columns) => columns.start.min(length)..columns.end.min(length),
            Field::SemiFixed(columns) => self.word_in(columns)?,
            Field::Free => {
                let word = self.word_from(self.column);
                if word.is_empty() {
                    return Err("the line has no further number".into());
                }
                marker.map_or(Ok(word.clone()), |marker| self.cut(word, marker, is_kept))?
            }
        };
        self.column = span.end;
        Ok(self.text[span].trim_ascii())
    }

    /// The number that has a part in these columns.
    fn word_in(&self, columns: &Range<usize>) -> Result<Range<usize>, String> {
        let word = self.word_from(columns.start.min(self.text.len()));
        if word.is_empty() || word.start >= columns.end {
            return Err(format!("columns {} to {} are blank", columns.start + 1, columns.end));
        }
        let before = self.column.min(word.start)..word.start;
        let start = before.rev().take_while(|&at| !self.separates(self.text[at])).last();
        let whole = start.unwrap_or(word.start)..word.end;
        Ok(if self.is_number(whole.clone()) { whole } else { word })
    }

    /// Ends a word that is no number, as `21.3%`, at the marker that follows it.
    fn cut(
        &self,
        word: Range<usize>,
        marker: &[u8],
        is_kept: bool,
    ) -> Result<Range<usize>, String> {
        let find = |from: usize| memmem::find(&self.text[from..], marker).map(|at| from + at);
        let within = find(word.start + 1).filter(|&at| at < word.end);
        let Some(end) = within.filter(|_| !self.is_number(word.clone())) else { return Ok(word) };
        match (is_kept || find(word.end).is_none(), self.is_number(word.start..end)) {
            (true, _) => Ok(word.start..end),
            (false, false) => Ok(word),
            (false, true) => Err(format!(
                "PEST would end `!dum!` at the marker within {}, and PEST++ after that word (pass it with markers alone)",
                quote(&shown(&self.text[word]))
            )),
        }
    }

    fn word_from(&self, from: usize) -> Range<usize> {
        let start = self.first(from, |byte| !self.separates(byte));
        start..self.first(start, |byte| self.separates(byte))
    }

    /// The first column from `from` on that passes the test, or the end of the line.
    fn first(&self, from: usize, test: impl Fn(u8) -> bool) -> usize {
        (from..self.text.len()).find(|&at| test(self.text[at])).unwrap_or(self.text.len())
    }

    fn is_number(&self, span: Range<usize>) -> bool {
        plain_number(&shown(&self.text[span])).is_some()
    }

    fn is_blank(&self, byte: u8) -> bool {
        byte == b' ' || byte == b'\t' || self.delimiters.contains(&byte)
    }

    /// A comma ends a number, though `w` does not stop at one.
    fn separates(&self, byte: u8) -> bool {
        self.is_blank(byte) || byte == b',' || byte == b'\r'
    }
}

//! Finds every table of a text, in one pass from the top.

use super::body::{self, Body};
use super::boundary::Meeting;
use super::candidate::Candidate;
use super::dialect::{Dialect, Header, Kind};
use super::heading::{self, Heading};
use super::lines::{Form, Line, Lines};
use super::shape::Shape;
use super::sheet::{Names, Table};
use super::sniff;
use super::split::{self, Delimiter};
use crate::error::{Problem, quote};

/// A message in mid-table may pass for a heading, so rows are still looked for after this many.
const WATCHED_TABLES: usize = 4;

pub fn tables(text: &str, dialect: &Dialect) -> Result<Vec<Table>, Problem> {
    let mut lines = Lines::new(text, dialect);
    let open = match dialect.header {
        None => None,
        Some(Header::Line(number) | Header::Found(number)) => {
            Some(under_line(text, dialect, number, &mut lines)?)
        }
        Some(Header::Absent) => Some(without_header(text, dialect, &mut lines)?),
    };
    let mut scan =
        Scan { text, dialect, open, gap: Vec::new(), tables: Vec::new(), watched: Vec::new() };
    while let Some(line) = lines.next() {
        scan.take(line, &lines);
        if dialect.header.is_some() && scan.tables.len() > WATCHED_TABLES {
            break;
        }
    }
    scan.close(usize::MAX);
    if dialect.header.is_some() {
        scan.tables.truncate(1);
    }
    Ok(scan.tables)
}

struct Scan<'a> {
    text: &'a str,
    dialect: &'a Dialect,
    open: Option<Body<'a>>,
    /// The lines since the last row. What they are depends on what follows them.
    gap: Vec<Line<'a>>,
    tables: Vec<Table>,
    /// The last tables, each with its place in `tables` and the line that ended it.
    watched: Vec<(usize, Shape<'a>, Line<'a>)>,
}

impl<'a> Scan<'a> {
    fn take(&mut self, line: Line<'a>, rest: &Lines<'a>) {
        let dialect = self.dialect;
        if let Some(body) = &mut self.open
            && line.form == Form::Text
            && self.gap.iter().rev().all(|line| line.form == Form::Empty)
        {
            self.gap.drain(..).for_each(|line| body.take(line));
            if body.take_plain(line) {
                return;
            }
        }
        if line.form != Form::Text
            || !dialect.has_value(line.text)
            || heading::stands_above(dialect, line, rest)
        {
            self.gap.push(line);
            return;
        }
        let may_head =
            self.gap.iter().rev().take(64).any(|line| line.text.contains(char::is_alphabetic))
                || self.gap.len() > 64;
        let heading = (may_head && !heading::is_note(dialect, line.text))
            .then(|| {
                heading::find(
                    dialect,
                    &self.gap,
                    &heading::sample(dialect, Some(line), rest, usize::MAX),
                )
            })
            .flatten();
        let meeting = match (&self.open, &heading) {
            (_, None) => Meeting::Nothing,
            (None, Some(heading)) if self.is_among_rows(heading) => Meeting::Nothing,
            (None, Some(_)) => Meeting::End,
            (Some(body), Some(heading)) => body.meets(heading, &self.gap, &line),
        };
        match (meeting, &mut self.open, heading) {
            (Meeting::Repeat, Some(body), _) => body.repeat(&std::mem::take(&mut self.gap)),
            (
                meeting @ (Meeting::End | Meeting::Doubt(_) | Meeting::Cut(_)),
                open,
                Some(heading),
            ) => {
                match (meeting, open) {
                    (Meeting::Doubt(doubt), Some(body)) => body.refuse(doubt),
                    (Meeting::Cut(warning), Some(body)) => body.table.warning = Some(warning),
                    _ => {}
                }
                self.close(heading.first().map_or(0, |top| top.shape.line.number));
                self.open = Body::open(self.text, heading, &std::mem::take(&mut self.gap));
                self.open.iter_mut().for_each(|body| body.take(line));
                return;
            }
            _ => {}
        }
        self.watch(&line);
        match &mut self.open {
            Some(body) if body.interruption.is_none() => {
                let gap = std::mem::take(&mut self.gap);
                gap.iter().chain([&line]).for_each(|&line| body.take(line));
                // Text that ends one table may hold the header of the next.
                if let Some(from) = body.interruption.map(|line| line.number) {
                    self.gap =
                        gap.into_iter().chain([line]).filter(|line| line.number >= from).collect();
                }
            }
            open => {
                open.iter_mut().for_each(|body| body.take(line));
                self.gap.push(line);
            }
        }
    }

    /// Whether a heading is only a remark among rows that have no header.
    fn is_among_rows(&self, heading: &Heading<'a>) -> bool {
        let Some(top) = heading.first().filter(|top| top.is_comment()) else { return false };
        let is_above =
            |line: &&Line| line.form == Form::Text && line.number < top.shape.line.number;
        let above = self.gap.iter().rfind(is_above);
        top.shape.leads_with_values() && above.is_some_and(|line| top.shape.owns(line))
    }

    /// A stray row of an earlier table shows that it was cut short.
    fn watch(&mut self, line: &Line<'a>) {
        if self
            .open
            .as_ref()
            .is_some_and(|body| body.interruption.is_none() && body.shape.owns(line))
        {
            return;
        }
        for (table, shape, end) in &self.watched {
            if shape.owns(line) {
                self.tables[*table].fault.get_or_insert_with(|| body::interrupted(end));
            }
        }
    }

    /// Ends the open table, above the line of this number.
    fn close(&mut self, number: usize) {
        let Some(mut body) = self.open.take() else { return };
        if body.interruption.is_none() {
            self.gap.iter().filter(|line| line.number < number).for_each(|&line| body.take(line));
        }
        let (table, shape) = body.close();
        if let Some(&end) = self.gap.iter().find(|line| line.form != Form::Empty) {
            self.watched.drain(..self.watched.len().saturating_sub(WATCHED_TABLES - 1));
            self.watched.push((self.tables.len(), shape, end));
        }
        self.tables.push(table);
    }
}

/// The table whose header the config gives. It leaves `lines` at its first row with a value.
fn under_line<'a>(
    text: &'a str,
    dialect: &'a Dialect,
    number: usize,
    lines: &mut Lines<'a>,
) -> Result<Body<'a>, Problem> {
    *lines = lines.clone().after(number - 1);
    let header = lines.next().filter(|line| matches!(line.form, Form::Text | Form::Comment));
    let header = header.ok_or_else(|| {
        Problem::at(
            number,
            "`header` names this line, which is empty or past the end; lines count from 1",
        )
    })?;
    let mut above = vec![header];
    loop {
        let mut rest = lines.clone();
        let Some(line) = rest.next() else { break };
        if line.form == Form::Text
            && dialect.has_value(line.text)
            && !heading::stands_above(dialect, line, &rest)
        {
            break;
        }
        above.push(line);
        *lines = rest;
    }
    let rows = heading::sample(dialect, None, lines, usize::MAX);
    let delimiters = Delimiter::candidates(dialect.delimiter, rows.first().unwrap_or(&header).text);
    let shape =
        delimiters.into_iter().find_map(|delimiter| Shape::fit(dialect, header, delimiter, &rows));
    let heading = vec![Candidate::of(shape.unwrap_or_else(|| Shape::forced(dialect, header)))];
    Body::open(text, heading, &above).ok_or_else(|| Problem::at(number, "is not a header"))
}

/// The rows of a table that has no header. It leaves `lines` at the first of them.
fn without_header<'a>(
    text: &'a str,
    dialect: &'a Dialect,
    lines: &mut Lines<'a>,
) -> Result<Body<'a>, Problem> {
    let mut above = Vec::new();
    let first = loop {
        let mut rest = lines.clone();
        let line = rest.next().ok_or("holds no numbers")?;
        // Grace's settings start with @.
        let is_title = line.text.starts_with('@') || heading::is_note(dialect, line.text);
        if line.form == Form::Text && dialect.has_value(line.text) && !is_title {
            break line;
        }
        above.push(line);
        *lines = rest;
    };
    let rows = heading::sample(dialect, None, lines, usize::MAX);
    let delimiter = sniff::among_labels(dialect, &rows)?;
    let count = |row: &Line| match delimiter {
        Delimiter::Blanks => split::mended(row.text).len(),
        _ => delimiter.split(row.text).len(),
    };
    let counts: Vec<_> = rows.iter().map(count).collect();
    let usual =
        counts.iter().max_by_key(|&count| counts.iter().filter(|&other| other == count).count());
    let shape = usual.and_then(|&usual| Shape::unnamed(dialect, delimiter, usual, &rows));
    let shape = shape.ok_or_else(|| {
        Problem::at(first.number, "no columns of numbers are found here; set the `delimiter`")
    })?;

    // A line that could be the header, or a row with words for its values, is left to the user.
    let is_odd = |cells: Vec<&str>| {
        shape.leads_with_values() && dialect.kind(cells[shape.lead]) == Kind::Word
    };
    let is_faulty = Some(&count(&first)) != usual || shape.place(&first).is_none_or(is_odd);
    if is_faulty && dialect.skip.is_none() {
        let cause = format!("{} may be a title or a faulty row", quote(first.text));
        return Err(Problem::at(
            first.number,
            format!("{cause}; correct it, or set `skip = {}`", first.number),
        ));
    }
    let is_heading = |line: &Line<'a>| {
        let cells = shape
            .place(line)
            .filter(|cells| split::width(cells) == count(&first) || count(line) == count(&first));
        line.form == Form::Text
            && cells.is_none_or(|cells| {
                let words = shape.among_values(&cells, Kind::Word);
                words.iter().any(|word| !super::vocabulary::is_flag(word))
            })
    };
    let start = above.iter().rposition(is_heading).map_or(0, |at| at + 1);
    let rows = above[start..].iter().skip_while(|line| line.form == Form::Empty);
    let top = above[start..].iter().find(|line| line.form == Form::Text).unwrap_or(&first).number;
    let mut body = Body::new(text, shape.clone());
    body.table.headers.push(Names::new(top - 1, Vec::new(), 0));
    rows.filter(|line| line.form != Form::Empty || line.number > top)
        .for_each(|&line| body.take(line));
    Ok(body)
}

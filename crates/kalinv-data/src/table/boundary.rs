//! What a second heading means for the table above it.

use super::body::{Body, CUT_IT};
use super::candidate::Candidate;
use super::dialect::{Header, Kind};
use super::heading::{Heading, are_names};
use super::lines::{Form, Line};
use super::split::Delimiter;
use super::vocabulary;
use crate::error::{Problem, quote};

pub enum Meeting {
    /// It is a remark or a row.
    Nothing,
    /// It is the same header again.
    Repeat,
    End,
    /// The table may end there or go on.
    Doubt(Problem),
    /// It ends, though nothing sets it off or only the config's `header` says so. With a warning.
    Cut(String),
}

impl<'a> Body<'a> {
    /// Judges a heading that stands in `gap`, the lines between the last row and `row`.
    pub fn meets(&self, heading: &Heading<'a>, gap: &[Line<'a>], row: &Line<'a>) -> Meeting {
        let shape = &self.shape;
        let same = heading.iter().find(|other| other.shape.names == shape.names);
        let Some(other) = same.or(heading.last()) else { return Meeting::Nothing };
        let (line, width) = (&other.shape.line, other.shape.names.len());
        let before: Vec<_> = gap.iter().filter(|earlier| earlier.number < line.number).collect();
        let is_apart = other.is_comment()
            || self.has_blank_above()
            || before.iter().any(|earlier| earlier.form != Form::Text);
        // One faulty row after a remark does not start a table.
        let is_alike = other.shape.has_values == shape.has_values || other.shape.sample.len() == 1;
        let fits =
            shape.owns(row) || (other.is_comment() && is_alike && shape.place(row).is_some());

        // Rows whose columns are in doubt may be as wide as any remark.
        let is_remark = fits && other.is_comment() && shape.doubt.is_some();
        let is_row = same.is_none() && !other.is_comment() && shape.owns(line);
        // Blanks, or a sign within the cells, cut the rows of a delimited table by accident.
        let is_miscut = fits
            && other.shape.delimiter != shape.delimiter
            && (shape.delimiter != Delimiter::Blanks || other.shape.has_row_names);
        if is_remark || is_row || is_miscut {
            return Meeting::Nothing;
        }
        // Under a remark, a row with empty cells looks like the first of a narrower table.
        let is_in_line = shape.is_aligned && shape.place(row).is_some() && !self.has_blank_above();
        let is_short = shape.delimiter.split(row.text).len() < shape.names.len();
        if other.is_comment() && is_in_line && is_short && !self.restarts_at(row) {
            return if shape.dialect.is_lenient {
                Meeting::Nothing
            } else {
                self.doubt(line, true)
            };
        }
        if !fits
            || other.shape.delimiter != shape.delimiter
            || (width != shape.names.len() && width == shape.delimiter.split(row.text).len())
        {
            let is_plain = is_apart || !before.is_empty() || self.interruption.is_some();
            return if is_plain { Meeting::End } else { cut(line) };
        }
        if same.is_some()
            && before.iter().any(|line| line.form == Form::Text && !self.is_title(line))
        {
            return Meeting::End;
        }
        let restarts = self.restarts_at(row);
        self.judge(other, is_apart, restarts)
            .unwrap_or_else(|| self.doubt(line, is_apart || restarts))
    }

    /// For a heading over rows that would fit this table too. `None` leaves two readings.
    fn judge(&self, other: &Candidate<'a>, is_apart: bool, restarts: bool) -> Option<Meeting> {
        let (shape, names) = (&self.shape, &other.shape.names);
        let is_given = matches!(shape.dialect.header, Some(Header::Line(_)));
        // Under one header all blocks hold the same quantity, and a restart earns a warning.
        if *names == shape.names {
            return (!restarts || !is_given).then_some(Meeting::Repeat);
        }
        let goes_on =
            !restarts || ((shape.dialect.is_keyed || shape.dialect.is_lenient) && !is_given);
        let shares_name =
            names.iter().zip(&shape.names).any(|(one, own)| one == own && !one.is_empty());
        let words = shape.among_values(names, Kind::Word);
        let is_row = words.iter().all(|word| vocabulary::is_flag(word))
            || !(is_apart || are_names(&words) || vocabulary::names_rows(names[other.shape.lead]));
        match (other.is_comment(), shares_name) {
            (false, true) => Some(Meeting::End),
            _ if other.has_values() => Some(Meeting::Nothing),
            (false, false) => is_row.then_some(Meeting::Nothing),
            (true, false) => goes_on.then_some(Meeting::Nothing),
            (true, true) => (restarts || !shape.leads_with_values()).then_some(Meeting::End),
        }
    }

    /// Only a line that `is_set_off` from the rows above can be settled as their end.
    fn doubt(&self, line: &Line, is_set_off: bool) -> Meeting {
        let (own, number, text) = (self.shape.line.number, line.number, quote(line.text));
        let remedy = match self.shape.dialect.header {
            Some(Header::Line(_)) if is_set_off => return cut(line),
            None | Some(Header::Found(_)) if is_set_off => format!(
                "set `header = {own}` to read the rows above it, or `header = {number}` for those \
                 below; if it is a row, list its words in `missing`"
            ),
            _ => CUT_IT.into(),
        };
        let cause = format!("{text} is not a row, and may start another table; {remedy}");
        Meeting::Doubt(Problem::at(number, cause))
    }
}

fn cut(line: &Line) -> Meeting {
    let (number, text) = (line.number, quote(line.text));
    Meeting::Cut(format!("the table is taken to end above line {number}, {text}"))
}

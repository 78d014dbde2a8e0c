//! Whether a line is a row of a table, judged by the table's columns alone.

use super::dialect::Kind;
use super::heading::{are_names, is_note};
use super::lines::Line;
use super::shape::{Shape, is_before};
use super::split::{self, Delimiter};
use super::vocabulary;
use crate::number::{self, Decimal};

impl<'a> Shape<'a> {
    /// Whether these cells are just like the other rows, as nearly all are. It is cheap.
    pub fn is_plain(&self, cells: &[&str]) -> bool {
        let is_value = |cell: &str| {
            (number::starts_as_number(cell) && !cell.contains(char::is_alphabetic))
                || self.dialect.kind(cell) == Kind::Value
        };
        let mut values =
            cells.iter().zip(&self.has_values).filter(|pair| *pair.1).map(|pair| *pair.0);
        let label = cells[self.lead];
        let is_odd_label = || label == self.names[self.lead] || label.contains([':', '=']);
        match self.leads_with_values() {
            true => {
                values.find(|cell| !matches!(*cell, "" | "NA")).is_some_and(is_value)
                    && !(label.is_empty() && self.delimiter == Delimiter::Blanks)
            }
            false => {
                values.clone().any(is_value) && !values.any(|cell| cell == "=") && !is_odd_label()
            }
        }
    }

    /// Whether a line could be nothing but a row, wherever it stands.
    pub fn owns(&self, line: &Line<'a>) -> bool {
        let Some(cells) = self.place(line) else { return false };
        let [values, words] =
            [Kind::Value, Kind::Word].map(|kind| self.among_values(&cells, kind).len());
        let is_full = match self.delimiter.character() {
            Some(mark) => 2 * (line.text.matches(mark).count() + 1) > cells.len(),
            None => cells.iter().filter(|cell| cell.is_empty()).count() <= values,
        };
        let other_kind = if self.leads_with_values() { Kind::Word } else { Kind::Value };
        values > words
            && is_full
            && self.dialect.kind(cells[self.lead]) != other_kind
            && !is_note(self.dialect, line.text)
    }

    /// Whether a line that follows the rows is one more, though perhaps a faulty one. `is_apart`
    /// tells that an empty line stands between.
    pub fn admits(&self, line: &Line<'a>, is_apart: bool) -> bool {
        let is_statement = vocabulary::is_statement(line.text);
        if self.is_one_column() {
            return !is_statement && !vocabulary::is_phrase(line.text);
        }
        let (placed, is_spaced) = (self.place(line), self.delimiter == Delimiter::Blanks);
        let is_placed = placed.is_some();
        let cells = placed.unwrap_or_else(|| self.delimiter.split(line.text));
        let first = cells.iter().take(self.lead + 1).find(|cell| !cell.is_empty());
        let first = first.copied().unwrap_or_default();
        let [values, words] = [Kind::Value, Kind::Word].map(|kind| self.among_values(&cells, kind));
        let is_counted = || {
            [Delimiter::Blanks.split(line.text), split::at_gaps(line.text)]
                .iter()
                .any(|cut| cut.len() == cells.len())
        };
        // Words that happen to stand under some of the names are no row.
        if is_spaced && is_placed && values.is_empty() && !words.is_empty() && !is_counted() {
            return false;
        }
        let is_note = is_note(self.dialect, line.text);

        if !self.leads_with_values() {
            let has_cells = split::width(&cells) > self.lead + 1;
            if has_cells && (!is_spaced || (is_placed && words.is_empty())) {
                return !(is_statement && (is_spaced || values.is_empty()));
            }
            let is_long = line.text.split_whitespace().count() > self.names.len() + 2;
            return !(is_statement || is_long || is_note)
                && (has_cells || self.is_lone_label(line, first, is_apart));
        }
        if self.dialect.kind(first) != Kind::Word {
            return !(is_statement && first.is_empty() && values.is_empty());
        }
        if vocabulary::is_summary(first) || first.ends_with(':') || is_note {
            return false;
        }
        if !values.is_empty() {
            return !is_spaced || values.len() >= words.len();
        }
        // With no value at all it is a row only if its first cell may be a missing one.
        is_placed
            && words.len() > 1
            && !(is_statement
                || is_apart
                || self.leads_with_axis()
                || (is_spaced && are_names(&words)))
    }

    /// A label alone is a row whose values are missing, if it is like the other labels.
    fn is_lone_label(&self, line: &Line, label: &str, is_apart: bool) -> bool {
        let is_cut = self.delimiter.character().is_some_and(|mark| line.text.contains(mark));
        let have_spaces = || self.first_column().any(|other| other != label && other.contains(' '));
        is_cut || (!is_apart && (!label.contains(' ') || have_spaces()))
    }

    /// `#1` may be a well's name, where `#2,2.5` under numbers is a row that was taken out.
    pub fn may_own_comment(&self, line: &Line<'a>) -> bool {
        let has_labels = !self.leads_with_values() || vocabulary::names_rows(self.names[self.lead]);
        let is_apart =
            line.content.starts_with(' ') && !number::starts_as_number(line.content.trim_start());
        let is_filled = |cells: Vec<&'a str>| {
            self.among_values(&cells, Kind::Word).iter().all(|word| *word == cells[self.lead])
                && !self.among_values(&cells, Kind::Value).is_empty()
        };
        has_labels && !is_apart && self.place(line).is_some_and(is_filled)
    }

    /// Under labels, "Total" may be one more observation, and so may any word under an axis.
    pub fn may_be_summary(&self, line: &Line, cells: &[&'a str]) -> bool {
        let first = cells[self.lead];
        if number::starts_as_number(first) {
            return false;
        }
        if self.leads_with_values() {
            return self.dialect.kind(first) != Kind::Value
                && self.leads_with_axis()
                && !vocabulary::is_last_time(first)
                && !(first.is_empty() && self.is_named_elsewhere(cells));
        }
        let mut values = cells.iter().zip(&self.has_values).filter(|pair| *pair.1);
        let has_word = values.any(|(cell, _)| cell.starts_with(char::is_lowercase));
        let is_out_of_line = self.is_aligned && !line.text.trim().contains("  ");
        let is_prose = self.delimiter == Delimiter::Blanks
            && ((has_word && are_names(&self.among_values(cells, Kind::Word)))
                || (is_out_of_line && (has_word || vocabulary::is_statement(line.text))));
        is_prose
            || (vocabulary::is_summary(first)
                && !self.first_column().take(1).any(vocabulary::is_summary))
    }

    /// Whether a row has its site, its month or a time of its own further right, as where a date is
    /// written only when it changes, or two series stand side by side.
    fn is_named_elsewhere(&self, cells: &[&str]) -> bool {
        let names_row = |(name, cell): (&&str, &&str)| match self.dialect.kind(cell) {
            Kind::Word => vocabulary::names_rows(name),
            Kind::Value => vocabulary::names_time(name),
            _ => false,
        };
        !cells.iter().any(|cell| vocabulary::is_summary(cell))
            && self.names.iter().zip(cells).any(names_row)
    }

    /// Whether a row carries on a series that stands beside a shorter one. `above` gives the cells
    /// of a column in the last rows, the nearest first.
    pub fn goes_on_beside(&self, cells: &[&str], above: impl Fn(usize) -> Vec<&'a str>) -> bool {
        let start = cells.iter().position(|cell| !cell.is_empty()).unwrap_or(0);
        if start < self.lead + 2 || self.dialect.kind(cells[start]) != Kind::Value {
            return false;
        }
        let is_filled = |column| above(column).first().is_some_and(|cell| !cell.is_empty());
        let value =
            |cell| number::parse(cell, Decimal::Point).or(number::parse(cell, Decimal::Comma));
        let column: Option<Vec<_>> =
            [cells[start]].into_iter().chain(above(start)).map(value).collect();
        let is_in_step = |column: Vec<f64>| match column[..] {
            [next, last, earlier] => (next - 2.0 * last + earlier).abs() < 1e-3 * (last - earlier),
            _ => false,
        };
        (0..=start).find(|&column| is_filled(column)) == Some(start)
            || vocabulary::are_twins(self.names[self.lead], self.names[start])
            || !number::is_value(cells[start])
            || column.is_some_and(is_in_step)
    }

    /// Whether some column names the rows: with words, dates or numbers that only rise.
    pub fn has_labels(&self) -> bool {
        let is_words = |at: usize| self.sample.iter().all(|row| !number::is_value(row[at]));
        !self.is_one_column()
            && ((0..self.names.len()).any(is_words)
                || self.first_column().is_sorted_by(|a, b| is_before(a, b)))
    }

    /// Whether a first column that rose over `count` rows to `last` starts again with `next`.
    pub fn restarts(&self, count: usize, last: &str, next: &str) -> bool {
        let column: Vec<_> = self.first_column().take(count).collect();
        let [first, _, ..] = column[..] else { return false };
        if self.is_one_column() {
            return false;
        }
        if !number::is_number(next) {
            return next == first
                && (1..column.len()).all(|at| !column[..at].contains(&column[at]));
        }
        (next == first || (!is_before(last, next) && self.leads_with_axis()))
            && column.is_sorted_by(|a, b| is_before(a, b))
    }
}

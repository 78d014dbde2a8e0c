//! Rows that have one cell more than their header, as R writes them.

use super::dialect::Kind;
use super::lines::{Form, Line};
use super::shape::{Shape, is_before};
use super::split::{self, Delimiter};
use super::vocabulary;
use crate::error::{Problem, quote};
use crate::number;

/// Whether each row starts with a name that has no header.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum RowNames {
    No,
    Yes,
    /// The extra cell may as well be the last.
    Perhaps,
}

impl<'a> Shape<'a> {
    pub fn row_names(&self, rows: &[Line<'a>]) -> RowNames {
        let count = self.names.len();
        let cut = |row: &Line<'a>| match self.delimiter {
            Delimiter::Blanks => split::mended(row.text),
            delimiter => delimiter.split(row.text),
        };
        let cells: Vec<_> = rows.iter().map(cut).collect();
        let Some(&name) = self.names.first().filter(|name| !name.is_empty()) else {
            return RowNames::No;
        };
        if rows.is_empty() || cells.iter().any(|row| row.len() != count + 1) {
            return RowNames::No;
        }
        let is_under = |from: usize| {
            rows.iter()
                .zip(&cells)
                .all(|(row, cells)| self.is_under(row, &cells[from..from + count]))
        };
        if self.line.content.starts_with("  ") && is_under(1) && !is_under(0) {
            return RowNames::Yes;
        }
        // In an aligned table, the extra cell may be the second word of "New York".
        let is_aligned = self.line.content.trim().contains("  ");
        let fills_columns = |row: &Line| {
            let cells = split::at_gaps(row.text);
            self.is_under(row, &cells) && !cells.iter().any(|cell| split::is_several_numbers(cell))
        };
        if is_aligned && rows.iter().all(fills_columns) {
            return RowNames::No;
        }

        let column = |at: usize| cells.iter().map(move |row| row[at]);
        let all_are = |at, kind| column(at).all(|cell| self.dialect.kind(cell) == kind);
        let numbers: Option<Vec<u64>> = column(0).map(|cell| cell.parse().ok()).collect();
        let counts_from = |first| {
            numbers
                .as_ref()
                .is_some_and(|numbers| numbers.iter().copied().eq((first..).take(rows.len())))
        };
        let is_quoted = [&self.line].into_iter().chain(rows).all(|line| line.text.starts_with('"'));
        // A name such as `time` or `site` is likely to be that of the first cell.
        let is_first_named = vocabulary::names_axis(name) || vocabulary::names_rows(name);

        // A delimiter that ends each row looks the same as a last column that is empty.
        if column(count).all(str::is_empty) {
            let has_bare_number = |row: &Line| {
                row.text
                    .split([',', ';', '\t'])
                    .any(|cell| !cell.contains('"') && number::is_number(cell))
            };
            return match counts_from(1) || is_quoted {
                true if is_quoted && counts_from(1) && rows.iter().any(has_bare_number) => {
                    RowNames::Yes
                }
                true if is_first_named || count == 1 => RowNames::No,
                true if vocabulary::names_remarks(self.names[count - 1]) => RowNames::Yes,
                true => RowNames::Perhaps,
                false => RowNames::No,
            };
        }
        if is_quoted {
            return RowNames::Yes;
        }
        // "1,5" and "1 250" may each be one number, and a second tab is padding.
        let mark = self.delimiter.character().unwrap_or(' ');
        let joins = |pair: &[&str]| number::is_number(&format!("{}{mark}{}", pair[0], pair[1]));
        let is_cut_wrongly = match mark {
            '\t' => (1..count).any(|at| column(at).all(str::is_empty)),
            _ => (mark == ',' || count == 1) && cells.iter().all(|row| row.windows(2).any(joins)),
        };
        let are_words = all_are(0, Kind::Word);
        let rises = numbers.as_ref().is_some_and(|numbers| numbers.is_sorted_by(|a, b| a < b));
        if self.line.form == Form::Comment || is_cut_wrongly || !(are_words || rises) {
            return RowNames::No;
        }
        let is_sure = if vocabulary::names_axis(name) {
            rises
                && rows.len() > 2
                && all_are(1, Kind::Value)
                && column(1).is_sorted_by(|a, b| is_before(a, b))
        } else if is_first_named {
            rises && all_are(1, Kind::Word)
        } else {
            are_words || counts_from(1) || counts_from(0)
        };
        let ends_unnamed = is_aligned && is_under(0) && !is_under(1);
        if is_sure && !ends_unnamed { RowNames::Yes } else { RowNames::Perhaps }
    }

    pub fn row_name_doubt(&self) -> Problem {
        let cause = "the rows have one cell more than this header: each may start with a name, as \
                     R writes them, or end with a cell that has no header; set `row_names = true` \
                     or `row_names = false`";
        Problem::at(self.line.number, cause)
    }

    /// The doubt about one column whose every number may also be a row's name and its value.
    pub fn split_column(&self, rows: &[Line]) -> Option<Problem> {
        let first = rows.first().filter(|_| self.names.len() == 1)?;
        let counts = |(number, row): (usize, &Line)| row.text.starts_with(&format!("{number},"));
        let is_counted = self.dialect.decimal.is_none()
            && (1..).zip(rows).all(counts)
            && rows.len() >= if first.text.contains('.') { 2 } else { 4 };
        let is_spaced = rows.iter().all(|row| split::is_several_numbers(row.text.trim()));
        let (two, one) = match self.dialect.delimiter {
            None if is_counted => ("row_names = true", "a `decimal`"),
            None | Some(Delimiter::Blanks) if is_spaced => {
                ("header = false", "`delimiter = \"\\t\"`")
            }
            _ => return None,
        };
        let (text, line) = (quote(first.text.trim()), self.line.number);
        let cause = format!(
            "{text} may be two columns, or one number under the header on line {line}; set `{two}` \
             for two, or {one} for one"
        );
        Some(Problem::at(first.number, cause))
    }
}

//! What the first rows under a header show about a table, by which odd rows are told from data.

use super::header::Header;
use super::rows::{Delimiter, Row};
use crate::error::Problem;
use crate::names::fold;
use crate::number;
use crate::source::Decimal;
use crate::source::cells::mark_shown;
use crate::source::dates::Spelled;

const SAMPLE: usize = 50;
const MOST_ROWS_OF_UNITS: usize = 3;

pub struct Survey<'a> {
    pub header: Header<'a>,
    /// The first rows, without comments, blank ones and units.
    sample: Vec<Row<'a>>,
    /// The last line of the header and its units.
    pub heading_ends: usize,
    /// The decimal mark that any column shows.
    pub mark_shown: Option<Decimal>,
}

impl<'a> Survey<'a> {
    pub fn new(header: Header<'a>) -> Result<Self, Problem> {
        let rows = header.body.preview().filter(|row| row.width() > 0 && !row.is_decoration());
        let sample: Vec<_> = rows.take(SAMPLE).collect();
        let cells = || sample.iter().flat_map(|row| &row.cells);
        let shows = |&mark: &Decimal| cells().any(|cell| mark_shown(cell) == Some(mark));
        let mark_shown = [Decimal::Comma, Decimal::Point].into_iter().find(shows);
        let mut survey = Self { heading_ends: header.row.line, header, sample, mark_shown };
        for _ in 0..MOST_ROWS_OF_UNITS.min(survey.sample.len().saturating_sub(1)) {
            let first = survey.sample.remove(0);
            if !survey.is_units(&first)? {
                survey.sample.insert(0, first);
                break;
            }
            survey.heading_ends = first.line;
        }
        Ok(survey)
    }

    /// Semicolons are what spreadsheets separate by where the comma is the decimal mark.
    pub fn usual_mark(&self) -> Option<Decimal> {
        let has_semicolons = self.header.body.delimiter == Delimiter::Byte(b';');
        self.mark_shown.or(has_semicolons.then_some(Decimal::Comma))
    }

    /// R's write.table starts each row with a quoted name that has no header.
    pub fn has_row_names(&self) -> bool {
        let header = &self.header.row;
        let is_named =
            |row: &Row| row.cells.len() == header.cells.len() + 1 && row.text.starts_with('"');
        header.text.starts_with('"') && self.sample.iter().all(is_named)
    }

    pub fn is_double_spaced(&self) -> bool {
        self.sample.len() > 2 && self.sample.windows(2).all(|pair| pair[1].line == pair[0].line + 2)
    }

    /// Whether some column names the rows: with words, dates or numbers that only rise.
    pub fn has_labels(&self) -> bool {
        let mark = self.usual_mark().unwrap_or(Decimal::Point);
        let is_words = |column| self.column(column).all(|cell| !number::is_value(cell));
        let rises =
            || self.column(0).map(|cell| number::parse(cell, mark)).is_sorted_by(|a, b| a < b);
        let columns = self.header.row.width();
        columns > 1 && ((0..columns).any(is_words) || rises())
    }

    /// Whether a row is prose, as "Source: gauge 12", or a summary under a column of dates.
    pub fn is_note(&self, row: &Row) -> bool {
        let (columns, first) = (self.header.row.width(), row.cell(0));
        if columns == 1 {
            return row.text.contains(": ");
        }
        let is_numbers = |cell| number::is_number(cell) || number::split_fused(cell).is_some();
        let has_values = match self.header.body.delimiter {
            Delimiter::Byte(_) => row.width() > 1,
            _ => row.cells.iter().any(is_numbers) && !first.ends_with(':'),
        };
        if has_values {
            return is_summary(row) && self.holds_quantities(0);
        }
        // Under a column of labels, a lone label is a row whose values are missing.
        let is_prose = row.text.contains(": ") || row.text.split_whitespace().count() > columns + 2;
        !number::is_value(first) && !is_quantity(first) && (is_prose || self.holds_quantities(0))
    }

    fn column(&self, column: usize) -> impl Iterator<Item = &str> {
        self.sample.iter().map(move |row| row.cell(column))
    }

    /// Whether a column has mostly numbers or dates, and not words.
    fn holds_quantities(&self, column: usize) -> bool {
        let quantities = self.column(column).filter(|cell| is_quantity(cell)).count();
        quantities > 0 && quantities >= self.column(column).filter(|cell| is_word(cell)).count()
    }

    /// Units are words where the rows of the sample have numbers or dates.
    fn is_units(&self, row: &Row) -> Result<bool, Problem> {
        // As 15s and 14n, the formats under the header of a USGS table.
        let is_format = |cell: &str| {
            cell.len() > 1 && matches!(cell.trim_start_matches(char::is_numeric), "s" | "n" | "d")
        };
        if row.cells.len() > 1 && row.cells.iter().all(is_format) {
            return Ok(true);
        }
        if row.cells.iter().all(|cell| matches!(cell, "" | "-")) {
            let cause = "a first row of dashes is ambiguous: it may be units or missing values; \
                         write NA for a missing value, or remove the row";
            return if self.has_labels() { Ok(true) } else { Err(Problem::at(row.line, cause)) };
        }
        let is_unit = |(column, cell)| may_be_unit(cell) && self.holds_quantities(column);
        // "1" is a unit, but in the first column more likely the first row's number.
        let is_neutral = |(column, cell): (usize, &str)| {
            matches!((column, cell), (_, "" | "-") | (1.., "1"))
                || (cell.starts_with(['(', '[']) && may_be_unit(cell))
        };
        let cells = || row.cells.iter().enumerate();
        Ok(cells().any(is_unit) && cells().all(|cell| is_unit(cell) || is_neutral(cell)))
    }
}

/// Whether a row is labelled as a spreadsheet's total is.
pub fn is_summary(row: &Row) -> bool {
    let label = row.cell(0).trim_end_matches(':');
    label.starts_with(char::is_alphabetic)
        && ["total", "totals", "grand total", "sum", "mean", "average"]
            .contains(&fold(label).as_str())
}

fn is_quantity(cell: &str) -> bool {
    number::is_number(cell) || Spelled::parse(cell).is_some()
}

fn is_word(cell: &str) -> bool {
    !number::is_value(cell) && Spelled::parse(cell).is_none()
}

/// True of "m3/s" and "1/day", but not of a spoilt number such as "<0.1" or "about 12".
fn may_be_unit(cell: &str) -> bool {
    let core = cell.trim_matches(['(', ')', '[', ']', '<', '>', '~']);
    let is_ratio = ["1/", "10^"].iter().any(|start| core.starts_with(start));
    is_word(cell)
        && !cell.starts_with('#')
        && (is_ratio || core.contains(" since ") || !core.split(' ').any(number::starts_as_number))
}

//! Tells the rows of data under a header from units, notes and spacing.

use csv::StringRecord;

use super::header::Header;
use super::rows::{Delimiter, Row};
use crate::error::{Problem, counted, quote};
use crate::names::fold;
use crate::number;
use crate::source::cells::mark_shown;
use crate::source::dates::Spelled;
use crate::source::{BlankRows, Decimal, FileSource};

/// The rows that show what a table's columns hold.
const SAMPLE: usize = 50;

pub struct Body<'a> {
    header: Header<'a>,
    /// The first rows, without comments and blank ones.
    sample: Vec<Row<'a>>,
}

impl<'a> Body<'a> {
    pub fn new(header: Header<'a>) -> Self {
        let rows = header.body.preview().filter(|row| row.width() > 0 && !row.is_decoration());
        Self { sample: rows.take(SAMPLE).collect(), header }
    }

    /// The decimal mark that any column shows.
    pub fn mark_shown(&self) -> Option<Decimal> {
        let shows = |mark| {
            self.sample.iter().flat_map(|row| &row.cells).any(|cell| mark_shown(cell) == Some(mark))
        };
        [Decimal::Comma, Decimal::Point].into_iter().find(|&mark| shows(mark))
    }

    /// Semicolons are what spreadsheets separate by where the comma is the decimal mark.
    pub fn usual_mark(&self) -> Option<Decimal> {
        let has_semicolons = self.header.body.delimiter == Delimiter::Byte(b';');
        self.mark_shown().or(has_semicolons.then_some(Decimal::Comma))
    }

    /// Calls `each` with every row of data, its cells under their headers.
    pub fn for_each(
        &self,
        source: &FileSource,
        mut each: impl FnMut(&Row) -> Result<(), Problem>,
    ) -> Result<(), Problem> {
        let (mut rows, mut row) = (self.header.body.clone(), Row::default());
        let first_line = self.first_line_of_data();
        let has_row_names = self.has_row_names();
        // Both wait for the next row of data: at the end of the table they are harmless.
        let (mut blanks, mut note) = (Vec::new(), None);
        let (mut count, mut last) = (0, Row::default());
        while rows.advance(&mut row)? {
            if row.is_decoration() || row.cells == self.header.row.cells {
                continue;
            }
            // A lone "" is how CSV writers spell an empty cell in a table of one column.
            if row.width() == 0 && !(self.header.row.width() == 1 && row.text.contains('"')) {
                blanks.push((row.line, !row.text.trim_matches(' ').is_empty()));
                continue;
            }
            if row.line < first_line && row.width() > 0 {
                blanks.clear();
                continue;
            }
            if self.is_note(&row) {
                note.get_or_insert((row.line, row.text));
                continue;
            }
            if let Some((line, text)) = note {
                let remedy =
                    "mark it as a comment with #, or cut the table with `skip` or `skip_footer`";
                return Err(Problem::at(
                    line,
                    format!("{} is not a row of the table; {remedy}", quote(text)),
                ));
            }
            for (line, has_delimiters) in blanks.drain(..) {
                if self.blank_is_missing(source, line, has_delimiters, count)? {
                    each(&Row { line, ..Row::default() })?;
                }
            }
            if has_row_names {
                row.cells = row.cells.iter().skip(1).collect();
            } else {
                self.align(&mut row)?;
            }
            each(&row)?;
            count += 1;
            std::mem::swap(&mut row, &mut last);
        }
        if source.blank_rows == Some(BlankRows::Missing) {
            blanks.iter().try_for_each(|&(line, _)| each(&Row { line, ..Row::default() }))?;
        }
        self.refuse_total(&last, source)
    }

    /// Whether the rows of the sample from `first` on mostly have a number or a date here.
    fn is_quantity(&self, column: usize, first: usize) -> bool {
        let cells = self.sample.iter().skip(first).map(|row| row.cell(column));
        let cells = cells.filter(|cell| is_quantity(cell) || !number::is_value(cell));
        let (yes, no): (Vec<_>, Vec<_>) = cells.partition(|cell| is_quantity(cell));
        !yes.is_empty() && yes.len() >= no.len()
    }

    /// Passes over up to three rows of units, which have words where later rows have numbers.
    fn first_line_of_data(&self) -> usize {
        let is_units = |(position, row): &(usize, &Row)| {
            let is_word = |cell: &str| {
                !number::is_value(cell) && !is_quantity(cell) && !cell.starts_with(['<', '>', '#'])
            };
            let is_blank =
                |cell: &str| matches!(cell, "" | "-" | "1") || cell.starts_with(['(', '[']);
            let is_unit = |(column, cell): (usize, &str)| {
                // As 15s and 14n, the formats under the header of a USGS table.
                let is_format =
                    cell.len() > 1 && cell.trim_start_matches(char::is_numeric).len() == 1;
                is_word(cell) && (is_format || self.is_quantity(column, position + 1))
            };
            let cells = || row.cells.iter().enumerate();
            // "1" is a unit, but in the first column more likely the first row's number.
            row.cell(0) != "1"
                && cells().any(is_unit)
                && cells().all(|cell| is_unit(cell) || is_blank(cell.1))
        };
        let units = self.sample.iter().enumerate().take(3).take_while(is_units).last();
        units.map_or(0, |(_, row)| row.line + 1)
    }

    /// R's write.table starts each row with a quoted name that has no header.
    fn has_row_names(&self) -> bool {
        let is_named = |row: &Row| {
            row.cells.len() == self.header.row.cells.len() + 1 && row.text.starts_with('"')
        };
        self.header.row.text.starts_with('"') && self.sample.iter().all(is_named)
    }

    /// A line of prose, as "Source: gauge 12".
    fn is_note(&self, row: &Row) -> bool {
        let columns = self.header.row.width();
        let is_shaped_otherwise = match self.header.body.delimiter {
            _ if columns == 1 => return row.text.contains(": "),
            Delimiter::Byte(_) => row.width() == 1,
            _ => true,
        };
        let first = row.cell(0);
        if !is_shaped_otherwise || number::is_value(first) || is_quantity(first) {
            return false;
        }
        // Under a column of labels, a lone label is a row whose values are missing.
        let is_prose = first.contains(':') || row.text.split_whitespace().count() > columns + 1;
        match self.header.body.delimiter {
            Delimiter::Byte(_) => {
                self.is_quantity(0, 0) || (is_prose && row.cells.len() == 1) || first.contains(": ")
            }
            _ => {
                !row.cells.iter().any(number::is_number) && (is_prose || self.is_quantity(0, 0))
                    || (first.ends_with(':') && self.is_quantity(0, 0))
            }
        }
    }

    fn blank_is_missing(
        &self,
        source: &FileSource,
        line: usize,
        has_delimiters: bool,
        rows_above: usize,
    ) -> Result<bool, Problem> {
        if let Some(meaning) = source.blank_rows {
            return Ok(meaning == BlankRows::Missing);
        }
        let is_double_spaced = || {
            self.sample.len() > 2
                && self.sample.windows(2).all(|pair| pair[1].line == pair[0].line + 2)
        };
        // A row with missing values would still have its commas, and its date or label.
        let is_spacing = match self.header.row.width() {
            1 => is_double_spaced(),
            _ => !has_delimiters || source.key.is_some() || self.has_labels(),
        };
        if is_spacing {
            return Ok(false);
        }
        Err(Problem::at(
            line,
            format!(
                "an empty row after {} is ambiguous: it may be a missing value or only spacing; write NA in it, \
                 or set `blank_rows = \"missing\"` or `blank_rows = \"skip\"`",
                counted(rows_above, "value")
            ),
        ))
    }

    /// Whether some column names the rows: with words, dates or numbers that only rise.
    fn has_labels(&self) -> bool {
        let first_line = self.first_line_of_data();
        (0..self.header.row.width()).any(|column| {
            let cells = || {
                self.sample.iter().filter(|row| row.line >= first_line).map(|row| row.cell(column))
            };
            let value = |cell| number::parse(cell, self.usual_mark().unwrap_or(Decimal::Point));
            cells().all(|cell| !number::is_value(cell))
                || (column == 0 && cells().map(value).is_sorted_by(|a, b| a < b))
        })
    }

    /// Puts the cells of a row under their headers, if it has more or fewer than they.
    fn align(&self, row: &mut Row) -> Result<(), Problem> {
        let header = &self.header.row;
        let (found, columns) = (row.width(), header.cells.len());
        let misfit = |remedy: &str| {
            let (found, line) = (counted(found, "cell"), header.line);
            Problem::at(
                row.line,
                format!(
                    "the row has {found}, but the header on line {line} has {columns}; {remedy}"
                ),
            )
        };
        match self.header.body.delimiter {
            Delimiter::Byte(b',') if found > columns => Err(misfit(
                "if its numbers have decimal commas, quote them or separate the columns by semicolons",
            )),
            Delimiter::Byte(_) if found > columns => {
                Err(misfit("quote cells that hold the `delimiter`"))
            }
            Delimiter::Byte(_) => Ok(()),
            _ if row.cells.len() == columns => Ok(()),
            _ => {
                let placed = place_by_extent(header, row);
                row.cells = placed
                    .ok_or_else(|| misfit("align the columns, or write NA for a missing value"))?;
                Ok(())
            }
        }
    }

    /// A spreadsheet's row of totals would pass for one more observation.
    fn refuse_total(&self, last: &Row, source: &FileSource) -> Result<(), Problem> {
        let label = fold(last.cell(0).trim_end_matches(':'));
        let is_total = ["total", "totals", "sum", "mean", "average"].contains(&label.as_str());
        if is_total
            && source.skip_footer.is_none()
            && source.key.is_none()
            && self.is_quantity(0, 0)
        {
            let remedy = "set `skip_footer = 1` to leave it out, or `skip_footer = 0` to keep it";
            return Err(Problem::at(
                last.line,
                format!("the last row, {}, looks like a summary; {remedy}", quote(last.cell(0))),
            ));
        }
        Ok(())
    }
}

fn is_quantity(cell: &str) -> bool {
    number::is_number(cell) || Spelled::parse(cell).is_some()
}

/// Gives each cell of an aligned row to the one header that stands above it.
fn place_by_extent(header: &Row, row: &Row) -> Option<StringRecord> {
    let mut placed = vec![""; header.cells.len()];
    for (cell, extent) in row.cells.iter().zip(&row.extents) {
        let is_above = |&column: &usize| {
            header.extents[column].start < extent.end && extent.start < header.extents[column].end
        };
        let mut above = (0..placed.len()).filter(is_above);
        match (above.next(), above.next()) {
            (Some(column), None) if placed[column].is_empty() => placed[column] = cell,
            _ => return None,
        }
    }
    Some(placed.into_iter().collect())
}

//! Walks the rows of data under a header, past units, notes and spacing.

use csv::StringRecord;

use super::header::Header;
use super::rows::{Delimiter, Row};
use super::survey::{Survey, is_summary};
use crate::error::{Problem, counted, quote};
use crate::number;
use crate::source::dates::Spelled;
use crate::source::{BlankRows, FileSource};

/// Calls `each` with every row of data, its cells under their headers.
pub fn for_each_row(
    survey: &Survey,
    source: &FileSource,
    mut each: impl FnMut(&Row) -> Result<(), Problem>,
) -> Result<(), Problem> {
    let header = &survey.header;
    let (mut rows, mut row, mut last) = (header.body.clone(), Row::default(), Row::default());
    let has_row_names = survey.has_row_names();
    // Both wait for the next row of data: at the end of the table they are harmless.
    let (mut blanks, mut note) = (Vec::new(), None);
    while rows.advance(&mut row)? {
        if row.line <= survey.heading_ends || row.is_decoration() || row.cells == header.row.cells {
            continue;
        }
        // A lone "" is how CSV writers spell an empty cell in a table of one column.
        if row.width() == 0 && !(header.row.width() == 1 && row.text.contains('"')) {
            blanks.push((row.line, row.cells.len() > 1));
            continue;
        }
        if survey.is_note(&row) {
            note.get_or_insert((row.line, row.text));
            continue;
        }
        if let Some((line, text)) = note {
            let remedy =
                "mark it as a comment with #, or cut the table with `skip` or `skip_footer`";
            let cause = format!("{} is not a row of the table; {remedy}", quote(text));
            return Err(Problem::at(line, cause));
        }
        for (line, has_delimiters) in blanks.drain(..) {
            if blank_is_missing(survey, source, line, has_delimiters)? {
                each(&Row { line, ..Row::default() })?;
            }
        }
        if has_row_names {
            row.cells = row.cells.iter().skip(1).collect();
        } else {
            align(header, &mut row)?;
        }
        each(&row)?;
        std::mem::swap(&mut row, &mut last);
    }
    if source.blank_rows == Some(BlankRows::Missing) {
        blanks.iter().try_for_each(|&(line, _)| each(&Row { line, ..Row::default() }))?;
    }
    // Under a column of labels, "Total" may be one more observation.
    if is_summary(&last) && source.skip_footer.is_none() && source.key.is_none() {
        let remedy = "set `skip_footer = 1` to leave it out, or `skip_footer = 0` to keep it";
        let cause = format!("the last row, {}, may be a summary; {remedy}", quote(last.cell(0)));
        return Err(Problem::at(last.line, cause));
    }
    Ok(())
}

fn blank_is_missing(
    survey: &Survey,
    source: &FileSource,
    line: usize,
    has_delimiters: bool,
) -> Result<bool, Problem> {
    if let Some(meaning) = source.blank_rows {
        return Ok(meaning == BlankRows::Missing);
    }
    // A row with missing values would still have its commas, and its date or label.
    let is_spacing = match survey.header.row.width() {
        1 => survey.is_double_spaced(),
        _ => !has_delimiters || source.key.is_some() || survey.has_labels(),
    };
    let cause = "an empty row is ambiguous here: it may be a missing value or only spacing; write \
                 NA in it, or set `blank_rows = \"missing\"` or `blank_rows = \"skip\"`";
    if is_spacing { Ok(false) } else { Err(Problem::at(line, cause)) }
}

/// Puts the cells of a row under their headers, if it has more or fewer than they.
fn align(header: &Header, row: &mut Row) -> Result<(), Problem> {
    let (found, columns) = (row.width(), header.row.cells.len());
    let remedy = match header.body.delimiter {
        Delimiter::Byte(_) if found <= columns => return Ok(()),
        Delimiter::Byte(b',') => {
            "if its numbers have decimal commas, quote them or separate the columns by semicolons"
        }
        Delimiter::Byte(_) => "quote cells that hold the `delimiter`",
        _ if row.cells.len() == columns => return Ok(()),
        _ => match recut(row)
            .filter(|cells| cells.len() == columns)
            .or_else(|| place_by_extent(&header.row, row))
        {
            Some(cells) => {
                row.cells = cells;
                return Ok(());
            }
            None if row.text.contains("**") => "asterisks are Fortran's mark of overflow",
            None => "align the columns, or write NA for a missing value",
        },
    };
    let (found, line) = (counted(found, "cell"), header.row.line);
    let cause = format!("the row has {found}, but the header on line {line} has {columns}");
    Err(Problem::at(row.line, format!("{cause}; {remedy}")))
}

/// Mends what spaces alone cut wrongly: a remark at the end, a time after its date, and numbers
/// with no space between them. `None` if the row has no such thing.
fn recut(row: &Row) -> Option<StringRecord> {
    let mut cells: Vec<String> = Vec::new();
    for cell in row.cells.iter().take_while(|cell| !matches!(*cell, "#" | "!")) {
        let joined =
            cells.last().filter(|_| cell.contains(':')).map(|date| format!("{date} {cell}"));
        if let Some(moment) = joined.filter(|moment| Spelled::parse(moment).is_some()) {
            *cells.last_mut()? = moment;
        } else {
            let fields = number::split_fused(cell).filter(|_| !number::is_value(cell));
            cells.extend(fields.unwrap_or_else(|| vec![cell]).into_iter().map(String::from));
        }
    }
    (cells.len() != row.cells.len()).then(|| cells.into())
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

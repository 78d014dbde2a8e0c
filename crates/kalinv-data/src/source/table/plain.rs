//! Numbers with no header: one, a list, or a matrix.

use super::rows::{Delimiter, Row, Rows};
use super::sniff;
use crate::error::{Problem, counted, quote};
use crate::number;
use crate::source::cells::Cells;
use crate::source::numbers::Reading;
use crate::source::{BlankRows, Decimal, FileSource};

pub fn read_plain(text: &str, source: &FileSource) -> Result<Reading, Problem> {
    let delimiter = sniff::delimiter(text, source)?;
    let (mut rows, mut row) = (Rows::new(text, delimiter, source), Row::default());
    let mut cells = Cells::default();
    let mut widths: Vec<(usize, usize)> = Vec::new();
    let mut title: Option<Row> = None;
    // A delimiter that ends every row closes it, and does not open an empty cell.
    let is_closed = rows.preview().filter(is_data).all(|row| row.width() < row.cells.len());
    while rows.advance(&mut row)? {
        if row.is_decoration() {
            continue;
        }
        if row.width() == 0 && !row.text.contains('"') {
            if source.blank_rows == Some(BlankRows::Missing) {
                let width = widths.last().map_or(1, |last| last.0);
                (0..width).try_for_each(|_| cells.push("", row.line))?;
                widths.push((width, row.line));
            }
            continue;
        }
        if widths.is_empty() && row.width() > 0 && !is_data(&row) {
            title = Some(row.clone());
            continue;
        }
        let before = cells.len();
        for cell in
            row.cells.iter().take(row.cells.len() - usize::from(is_closed && row.cells.len() > 1))
        {
            if delimiter == Delimiter::Blanks && starts_remark(cell) && cells.len() > before {
                break;
            }
            push_fields(cell, row.line, &mut cells)?;
        }
        widths.push((cells.len() - before, row.line));
    }

    let Some(&(width, first_line)) = widths.first() else {
        return Err(match title {
            Some(row) => Problem::at(
                row.line,
                format!(
                    "{} is not a row of numbers; select with `column` or `regex`",
                    quote(row.text)
                ),
            ),
            None => "holds no numbers".into(),
        });
    };
    if let Some(row) =
        title.filter(|row| row.cells.len() == width && row.cells.iter().any(number::is_number))
    {
        let cause = format!("{} may be a title or a faulty row", quote(row.text));
        return Err(Problem::at(
            row.line,
            format!("{cause}; correct it, or set `skip = {}`", row.line),
        ));
    }
    let usual = (delimiter == Delimiter::Byte(b';')).then_some(Decimal::Comma);
    let mut reading = cells.parse(source.decimal, usual)?;
    // Fortran wraps a long list, which leaves the last row short.
    let odd = widths.iter().position(|row| row.0 != width);
    reading.numbers.shape = match (odd, widths.len(), width) {
        (Some(odd), ..) if delimiter != Delimiter::Blanks && odd + 1 < widths.len() => {
            let (found, line) = widths[odd];
            let cause = format!(
                "the row has {}, but line {first_line} has {width}",
                counted(found, "value")
            );
            return Err(Problem::at(
                line,
                format!(
                    "{cause}; write NA for a missing value, or set `decimal = \",\"` for decimal commas"
                ),
            ));
        }
        (None, 1, 1) => vec![],
        (Some(_), ..) | (None, 1, _) | (None, _, 1) => vec![cells.len()],
        (None, rows, _) => vec![rows, width],
    };
    Ok(reading)
}

/// Whether numbers outnumber words before any remark. A word among them is then a fault to
/// report, and does not make the row a title.
fn is_data(row: &Row) -> bool {
    let cells = || row.cells.iter().take_while(|cell| !starts_remark(cell));
    let is_word = |cell: &&str| !number::is_value(cell) && !number::starts_as_number(cell);
    let words = cells().filter(is_word).count();
    let numbers = || cells().filter(|cell| number::is_number(cell)).count();
    !row.is_decoration() && row.width() > 0 && (words == 0 || numbers() > words)
}

fn starts_remark(cell: &str) -> bool {
    cell.starts_with(['#', '!']) && !number::is_value(cell)
}

/// Appends a cell, or the several that Fortran prints as `3*0.5` or as `1.0E+00-2.0E+00`.
fn push_fields(cell: &str, line: usize, cells: &mut Cells) -> Result<(), Problem> {
    if !cell.bytes().skip(1).any(|byte| byte == b'*' || byte == b'-') || number::is_value(cell) {
        return cells.push(cell, line);
    }
    if let Some((count, value)) = cell.split_once('*')
        && let Ok(count) = count.parse::<u16>()
        && number::is_number(value)
    {
        return (0..count).try_for_each(|_| cells.push(value, line));
    }
    let fields = number::split_fused(cell).unwrap_or_else(|| vec![cell]);
    fields.iter().try_for_each(|field| cells.push(field, line))
}

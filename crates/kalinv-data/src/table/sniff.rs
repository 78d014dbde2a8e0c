//! Finds the delimiter of rows that have no header to show it.

use super::dialect::Dialect;
use super::lines::{Form, Line, Lines};
use super::split::Delimiter;
use crate::censoring::{is_censored, is_sign, without_sign};
use crate::error::{Problem, quote};
use crate::number::{self, Decimal};

const SAMPLE: usize = 1000;

/// For rows of nothing but numbers, among titles.
pub fn among_numbers(dialect: &Dialect, lines: &Lines) -> Result<Delimiter, Problem> {
    let rows: Vec<_> =
        lines.clone().filter(|line| is_numeric(dialect, line)).take(SAMPLE).collect();
    let is_name = |name: &str| name.starts_with(char::is_alphabetic) && !name.contains([' ', '\t']);
    let top = lines.clone().next().map_or("", |line| line.text);
    delimiter(dialect, &rows, top.contains(',') && top.split(',').all(is_name))
}

/// For rows that may have words and dates in them too.
pub fn among_labels(dialect: &Dialect, rows: &[Line]) -> Result<Delimiter, Problem> {
    let tabs = |row: &Line| row.text.matches('\t').count();
    let has_label = |row: &Line| {
        row.text
            .split('\t')
            .any(|cell| cell.trim().contains(' ') && !cell.split_whitespace().all(number::is_value))
    };
    if dialect.delimiter.is_none()
        && rows.iter().all(|row| tabs(row) > 0 && tabs(row) == tabs(&rows[0]))
        && rows.iter().any(has_label)
    {
        return Ok(Delimiter::Byte(b'\t'));
    }
    delimiter(dialect, rows, false)
}

fn delimiter(dialect: &Dialect, rows: &[Line], has_csv_header: bool) -> Result<Delimiter, Problem> {
    let is_used = |mark: &u8| rows.iter().any(|row| row.text.as_bytes().contains(mark));
    if let Some(found) =
        dialect.delimiter.or([b';', b'|'].into_iter().find(is_used).map(Delimiter::Byte))
    {
        return Ok(found);
    }
    if is_used(&b',') && commas_separate(rows, has_csv_header, dialect.decimal)? {
        return Ok(Delimiter::Byte(b','));
    }
    Ok(if tabs_separate(rows) { Delimiter::Byte(b'\t') } else { Delimiter::Blanks })
}

/// Whether a row has no words, whatever its delimiter.
fn is_numeric(dialect: &Dialect, line: &Line) -> bool {
    let has_digit = |piece: &str| piece.contains(|c: char| c.is_ascii_digit());
    let mut pieces = line.text.split([' ', '\t', ',', ';', '|', '"']);
    line.form == Form::Text
        && pieces.all(|piece| {
            has_digit(piece)
                || is_sign(piece)
                || number::is_value(piece)
                || dialect.is_missing(piece)
        })
}

/// Whether each tab ends a cell, which may be empty. Otherwise tabs are padding.
pub fn tabs_separate(rows: &[Line]) -> bool {
    let tabs = |row: &Line| row.text.matches('\t').count();
    let is_padded = |row: &Line| row.text.starts_with('\t') || row.text.contains("\t\t");
    let has_blanks = |row: &Line| {
        row.text.trim().split('\t').any(|cell| cell.contains(' ') && !is_censored(cell))
    };
    rows.iter().all(|row| tabs(row) > 0 && tabs(row) == tabs(&rows[0]) && !has_blanks(row))
        && !rows.iter().all(is_padded)
}

/// Whether commas stand between numbers, and not within them.
fn commas_separate(
    rows: &[Line],
    has_csv_header: bool,
    decimal: Option<Decimal>,
) -> Result<bool, Problem> {
    let words = |row: &Line<'_>| Delimiter::Blanks.split(row.text).len();
    let cells = rows
        .iter()
        .flat_map(|row| Delimiter::Blanks.split(row.text).into_iter().map(move |cell| (cell, row)));
    let with_commas: Vec<_> = cells.filter(|(cell, _)| cell.contains(',')).collect();
    let Some(&(first, row)) = with_commas.first().filter(|_| decimal != Some(Decimal::Comma))
    else {
        return Ok(false);
    };
    let all = |test: fn(&str) -> bool| with_commas.iter().all(|(cell, _)| test(cell));
    if has_csv_header || !all(|cell| cell.trim_matches(',') == cell && number::is_number(cell)) {
        return Ok(true);
    }
    if row.text.contains('"') || rows.iter().any(|row| words(row) > 1) {
        return Ok(false);
    }
    // Of 1,280.5 and 100,200,300, thousands are much the less likely reading.
    if decimal.is_some() || !all(|cell| number::parse(without_sign(cell), Decimal::Comma).is_some())
    {
        return Ok(true);
    }
    let remedy = "set `decimal = \",\"` or `delimiter = \",\"`";
    let cause = format!("{} is ambiguous: it may be one number or two; {remedy}", quote(first));
    Err(Problem::at(row.number, cause))
}

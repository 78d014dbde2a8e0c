//! Finds the delimiter of numbers that have no header to show it.

use super::rows::{Delimiter, Row, Rows};
use crate::error::{Problem, quote};
use crate::number;
use crate::source::{Decimal, FileSource};

const SAMPLE: usize = 1000;

pub fn delimiter(text: &str, source: &FileSource) -> Result<Delimiter, Problem> {
    if let Some(name) = &source.delimiter {
        return Delimiter::named(name);
    }
    let rows = Rows::new(text, Delimiter::Blanks, source);
    let sample: Vec<_> = rows.preview().filter(is_numeric).take(SAMPLE).collect();
    let is_used = |mark: &u8| sample.iter().any(|row| row.text.as_bytes().contains(mark));
    if let Some(mark) = [b';', b'|'].into_iter().find(is_used) {
        return Ok(Delimiter::Byte(mark));
    }
    if is_used(&b',') && commas_separate(&sample, rows.preview().next(), source.decimal)? {
        return Ok(Delimiter::Byte(b','));
    }
    Ok(if tabs_separate(&sample) { Delimiter::Byte(b'\t') } else { Delimiter::Blanks })
}

/// Whether a row has no words, whatever its delimiter.
fn is_numeric(row: &Row) -> bool {
    let has_digit = |piece: &str| piece.contains(|c: char| c.is_ascii_digit());
    let mut pieces = row.text.split([' ', '\t', ',', ';', '|', '"']);
    !row.is_decoration()
        && row.width() > 0
        && pieces.all(|piece| has_digit(piece) || number::is_value(piece))
}

/// Whether each tab ends a cell, which may be empty. Otherwise tabs are padding.
fn tabs_separate(sample: &[Row]) -> bool {
    let tabs = |row: &Row| row.text.matches('\t').count();
    let is_padded = |row: &Row| row.text.starts_with('\t') || row.text.contains("\t\t");
    sample
        .iter()
        .all(|row| tabs(row) > 0 && tabs(row) == tabs(&sample[0]) && !row.text.trim().contains(' '))
        && !sample.iter().all(is_padded)
}

/// Whether commas stand between numbers, and not within them. The rows are cut at blanks.
fn commas_separate(
    sample: &[Row],
    top: Option<Row>,
    decimal: Option<Decimal>,
) -> Result<bool, Problem> {
    let cells = sample.iter().flat_map(|row| row.cells.iter().map(move |cell| (cell, row)));
    let with_commas: Vec<_> = cells.filter(|(cell, _)| cell.contains(',')).collect();
    let Some(&(first, row)) = with_commas.first().filter(|_| decimal != Some(Decimal::Comma))
    else {
        return Ok(false);
    };
    let all = |test: fn(&str) -> bool| with_commas.iter().all(|(cell, _)| test(cell));
    let is_name = |name: &str| name.starts_with(char::is_alphabetic) && !name.contains([' ', '\t']);
    let has_header =
        top.is_some_and(|top| top.text.contains(',') && top.text.split(',').all(is_name));
    if has_header || !all(|cell| cell.trim_matches(',') == cell && number::is_number(cell)) {
        return Ok(true);
    }
    if row.text.contains('"') || sample.iter().any(|row| row.cells.len() > 1) {
        return Ok(false);
    }
    // Of 1,280.5 and 100,200,300, thousands are much the less likely reading.
    if decimal.is_some() || !all(|cell| number::parse(cell, Decimal::Comma).is_some()) {
        return Ok(true);
    }
    let remedy = "set `decimal = \",\"` or `delimiter = \",\"`";
    let cause = format!("{} is ambiguous: it may be one number or two; {remedy}", quote(first));
    Err(Problem::at(row.line, cause))
}

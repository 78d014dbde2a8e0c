//! Columns of a table, by their headers.

use encoding_rs::Encoding;

use super::survey::Survey;
use super::{body, header};
use crate::error::Problem;
use crate::source::cells::Cells;
use crate::source::numbers::Reading;
use crate::source::{Decimal, FileSource, Keys};
use crate::text;

/// Reads rows × names.
pub fn read_named(bytes: &[u8], source: &FileSource, names: &[String]) -> Result<Reading, Problem> {
    let first = names.first().ok_or("no column is asked for")?;
    let code_page =
        source.code_page()?.or_else(|| code_page_spelling(bytes, names.iter().chain(&source.key)));
    let text = text::decode(bytes, code_page)?;
    let header = header::find(&text, first, source)?;
    let columns = names.iter().map(|name| header.position(name)).collect::<Result<Vec<_>, _>>()?;
    let key_column = source.key.as_ref().map(|name| header.position(name)).transpose()?;
    let header_line = header.row.line;

    let survey = Survey::new(header)?;
    let (mut cells, mut keys) = (Cells::default(), Cells::default());
    body::for_each_row(&survey, source, |row| {
        key_column.map(|column| keys.push(row.cell(column), row.line)).transpose()?;
        columns.iter().try_for_each(|&column| cells.push(row.cell(column), row.line))
    })?;
    if cells.len() == 0 {
        return Err(Problem::at(header_line, "no rows follow the header"));
    }
    if source.decimal.is_none() && survey.mark_shown == Some(Decimal::Comma) {
        cells.check_points_among_commas()?;
    }
    let usual = survey.usual_mark();
    let mut reading = cells.parse(source.decimal, usual)?;
    reading.numbers.shape = vec![cells.len() / names.len(), names.len()];
    reading.numbers.keys =
        source.key.as_ref().map(|name| Keys::new(name, &keys, source, usual)).transpose()?;
    Ok(reading)
}

/// The common code page, if any, in which the file spells the wanted names that are not ASCII.
fn code_page_spelling<'a>(
    bytes: &[u8],
    names: impl Iterator<Item = &'a String>,
) -> Option<&'static Encoding> {
    use encoding_rs::*;
    let names: Vec<_> = names.filter(|name| !name.is_ascii()).collect();
    if names.is_empty() || str::from_utf8(bytes).is_ok() {
        return None;
    }
    let head = &bytes[..bytes.len().min(crate::file::BLOCK)];
    let pages = [
        WINDOWS_1252,
        WINDOWS_1250,
        WINDOWS_1251,
        WINDOWS_1253,
        WINDOWS_1254,
        MACINTOSH,
        SHIFT_JIS,
        GBK,
        BIG5,
        EUC_KR,
    ];
    pages.into_iter().find(|page| {
        let text = page.decode_without_bom_handling(head).0;
        names.iter().all(|name| text.contains(name.as_str()))
    })
}

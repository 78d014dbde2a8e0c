//! Numbers with no header: one, a list, or a matrix.

use super::rows::{Delimiter, Row, Rows};
use crate::error::{Problem, counted, quote};
use crate::number;
use crate::source::cells::Cells;
use crate::source::numbers::Reading;
use crate::source::{BlankRows, Decimal, FileSource};

pub fn read_plain(text: &str, source: &FileSource) -> Result<Reading, Problem> {
    let delimiter = delimiter(text, source)?;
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
            if delimiter == Delimiter::Blanks
                && cell.starts_with(['#', '!'])
                && !number::is_value(cell)
                && cells.len() > before
            {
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

/// A row that starts with a number, or that has some and only one word, which is then a fault to
/// report and not a title to pass over.
fn is_data(row: &Row) -> bool {
    let starts_as_number = |cell: &str| {
        cell.trim_start_matches(['-', '+', '.', '<', '>']).starts_with(|c: char| c.is_ascii_digit())
    };
    let words = row.cells.iter().filter(|cell| !number::is_value(cell) && !starts_as_number(cell));
    let words = words.take_while(|cell| !cell.starts_with(['#', '!'])).count();
    let is_remark = row.cells.iter().nth(1).is_some_and(|cell| cell.starts_with(['#', '!']));
    let numbers = row.cells.iter().filter(|cell| number::is_number(cell)).count();
    !row.is_decoration()
        && row.width() > 0
        && (words == 0 || numbers > words || (is_remark && number::is_number(row.cell(0))))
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
    let cuts = cell
        .match_indices('-')
        .map(|(at, _)| at)
        .filter(|&at| cell[..at].ends_with(|c: char| c.is_ascii_digit()));
    let bounds: Vec<_> = [0].into_iter().chain(cuts).chain([cell.len()]).collect();
    let mut fields = bounds.windows(2).map(|pair| &cell[pair[0]..pair[1]]);
    if fields.clone().all(|field| field.contains('.') && number::is_number(field)) {
        return fields.try_for_each(|field| cells.push(field, line));
    }
    cells.push(cell, line)
}

fn delimiter(text: &str, source: &FileSource) -> Result<Delimiter, Problem> {
    if let Some(name) = &source.delimiter {
        return Delimiter::named(name);
    }
    let is_numeric = |row: &Row| {
        let mut pieces =
            row.text.split([' ', '\t', ',', ';', '|', '"']).filter(|piece| !piece.is_empty());
        !row.is_decoration()
            && row.width() > 0
            && pieces.all(|piece| {
                number::is_value(piece) || piece.contains(|c: char| c.is_ascii_digit())
            })
    };
    let sample: Vec<_> = Rows::new(text, Delimiter::Blanks, source)
        .preview()
        .filter(is_numeric)
        .take(1000)
        .collect();
    let any = |mark: &str| sample.iter().any(|row| row.text.contains(mark));
    if let Some(mark) = [";", "|"].into_iter().find(|mark| any(mark)) {
        return Delimiter::named(mark);
    }
    // Tabs matter as delimiters only where they enclose an empty cell; else they may be padding.
    let is_tabbed =
        sample.iter().all(|row| row.text.contains('\t') && !row.text.trim().contains(' '))
            && sample.windows(2).all(|pair| {
                pair[0].text.matches('\t').count() == pair[1].text.matches('\t').count()
            })
            && !sample.iter().all(|row| row.text.starts_with('\t') || row.text.contains("\t\t"));
    let spaced = if is_tabbed { Delimiter::Byte(b'\t') } else { Delimiter::Blanks };
    let with_commas = || {
        sample
            .iter()
            .flat_map(|row| row.cells.iter().map(move |cell| (cell, row)))
            .filter(|(cell, _)| cell.contains(','))
    };
    let Some((cell, row)) = with_commas().next().filter(|_| source.decimal != Some(Decimal::Comma))
    else {
        return Ok(spaced);
    };
    let may_be_within = with_commas()
        .all(|(cell, _)| !cell.ends_with(',') && !cell.starts_with(',') && number::is_number(cell));
    let is_quoted = row.text.contains('"');
    if !may_be_within || (source.decimal == Some(Decimal::Point) && !is_quoted) {
        return Ok(Delimiter::Byte(b','));
    }
    if is_quoted || sample.iter().any(|row| row.cells.len() > 1) {
        return Ok(spaced);
    }
    // Points beside the commas rule decimal commas out, short of thousands on every line.
    if any(".") && !sample.iter().all(|row| number::parse(row.cell(0), Decimal::Comma).is_some())
        || sample.iter().any(|row| row.text.matches(',').count() > 1)
    {
        return Ok(Delimiter::Byte(b','));
    }
    Err(Problem::at(
        row.line,
        format!(
            "{} is ambiguous: it may be one number or two; set `decimal = \",\"` or `delimiter = \",\"`",
            quote(cell)
        ),
    ))
}

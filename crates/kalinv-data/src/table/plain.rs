//! Numbers with no `column` to choose among them: one, a list, or a matrix.

use super::dialect::{BlankRows, Dialect, Header};
use super::lines::{Form, Line, Lines};
use super::skipped::Skipped;
use super::split::{self, Delimiter};
use super::{sniff, vocabulary};
use crate::cells::Cells;
use crate::error::{Problem, counted, quote};
use crate::keys::Axes;
use crate::number::{self, Decimal};
use crate::numbers::Reading;

pub fn read_plain(text: &str, dialect: &Dialect) -> Result<Reading, Problem> {
    let (mut lines, mut given) = (Lines::new(text, dialect), None);
    let mut skipped = Skipped::default();
    if let Some(Header::Line(number)) = dialect.header {
        lines = lines.after(number - 1);
        given = Some(lines.next().ok_or_else(|| {
            Problem::at(number, "`header` names this line, which is past the end")
        })?);
    }
    let delimiter = sniff::among_numbers(dialect, &lines)?;
    let rows =
        lines.clone().filter(|line| line.form == Form::Text).map(|line| delimiter.split(line.text));
    // A delimiter that ends every row closes it, and does not open an empty cell.
    let is_closed =
        rows.filter(|row| is_data(dialect, row)).all(|row| split::width(&row) < row.len());

    let (mut cells, mut above) = (Cells::default(), Vec::new());
    // The number of values in each row, and its line.
    let mut widths: Vec<(usize, usize)> = Vec::new();
    for line in lines {
        let row = delimiter.split(line.text);
        match line.form {
            Form::Empty if dialect.blank_rows == Some(BlankRows::Missing) => {
                let width = widths.last().map_or(1, |last| last.0);
                (0..width).try_for_each(|_| cells.push("", line.number))?;
                widths.push((width, line.number));
            }
            Form::Text
                if !widths.is_empty() || split::width(&row) == 0 || is_data(dialect, &row) =>
            {
                let before = cells.len();
                for cell in &row[..row.len() - usize::from(is_closed && row.len() > 1)] {
                    if delimiter == Delimiter::Blanks && starts_remark(cell) && cells.len() > before
                    {
                        break;
                    }
                    push_fields(cell, line.number, &mut cells)?;
                }
                widths.push((cells.len() - before, line.number));
            }
            _ if widths.is_empty() => above.push(line),
            form => skipped.add(
                line.number,
                line.number,
                if form == Form::Empty { "empty" } else { "comment" },
            ),
        }
    }

    let title = above.iter().rfind(|line| line.form == Form::Text);
    let (Some(&(width, first_line)), Some(&(_, last_line))) = (widths.first(), widths.last())
    else {
        return Err(title.map_or("holds no numbers".into(), |line| {
            let cause = "is not a row of numbers; select with `column` or `regex`";
            Problem::at(line.number, format!("{} {cause}", quote(line.text)))
        }));
    };
    let is_row = |line: &&Line| {
        let row = delimiter.split(line.text);
        row.len() == width
            && row
                .iter()
                .any(|cell| number::is_number(cell) || (width == 1 && vocabulary::is_flag(cell)))
    };
    if let Some(line) = title.filter(is_row) {
        let cause = format!("{} may be a title or a faulty row", quote(line.text));
        return Err(Problem::at(
            line.number,
            format!("{cause}; correct it, or set `skip = {}`", line.number),
        ));
    }
    let usual = (delimiter == Delimiter::Byte(b';')).then_some(Decimal::Comma);
    let mut reading = cells.parse(dialect.decimal, usual, &dialect.missing_words)?;
    let numbers = &mut reading.numbers;
    numbers.shape = shape(&widths, delimiter, cells.len())?;
    numbers.axes = Axes::of_rows(&numbers.shape);

    let headers = given.iter().chain(above.iter().rev().filter(|_| dialect.header.is_none()));
    let header = header(headers, delimiter, width)
        .filter(|_| width > 1 && numbers.shape.last() == Some(&width));
    let mut top = first_line;
    if let Some((line, names)) = header {
        numbers.account.facts.push(format!("{} (header on line {line})", counted(width, "column")));
        numbers.axes.name_columns(names);
        skipped.add(line + 1, first_line - 1, "under the header");
        top = line;
    }
    let end = text.trim_end().split('\n').count();
    numbers.account.facts.extend(skipped.between(top, last_line, end).fact());
    Ok(reading)
}

/// Fortran wraps a long list, which leaves the last row short.
fn shape(
    widths: &[(usize, usize)],
    delimiter: Delimiter,
    count: usize,
) -> Result<Vec<usize>, Problem> {
    let (width, first_line) = widths[0];
    Ok(match (widths.iter().position(|row| row.0 != width), widths.len(), width) {
        (Some(odd), ..) if delimiter != Delimiter::Blanks && odd + 1 < widths.len() => {
            let (found, line) = (counted(widths[odd].0, "value"), widths[odd].1);
            let remedy =
                "write NA for a missing value, or set `decimal = \",\"` for decimal commas";
            return Err(Problem::at(
                line,
                format!("the row has {found}, but line {first_line} has {width}; {remedy}"),
            ));
        }
        (None, 1, 1) => vec![],
        (Some(_), ..) | (None, 1, _) | (None, _, 1) => vec![count],
        (None, rows, _) => vec![rows, width],
    })
}

/// The nearest of these lines that has a name for each column, and is not their units.
fn header<'a>(
    lines: impl Iterator<Item = &'a Line<'a>>,
    delimiter: Delimiter,
    width: usize,
) -> Option<(usize, Vec<String>)> {
    let names = |line: &'a Line<'a>| {
        let mut names = match delimiter {
            Delimiter::Blanks if vocabulary::is_phrase(line.content) => return None,
            Delimiter::Blanks => split::names_by_words(line.content),
            _ => delimiter.split(line.content),
        };
        names.truncate(split::width(&names));
        // R gives its row names no header.
        if names.len() + 1 == width && line.text.starts_with('"') {
            names.insert(0, "");
        }
        (names.len() == width).then_some((line.number, names))
    };
    let fitting: Vec<_> = lines.take(8).filter_map(names).collect();
    let (line, names) =
        fitting.iter().find(|found| !vocabulary::are_units(&found.1)).or(fitting.last())?;
    Some((*line, names.iter().map(|name| name.to_string()).collect()))
}

/// Whether numbers outnumber words before any remark. A word among them is then a fault to
/// report, and does not make the row a title.
fn is_data(dialect: &Dialect, row: &[&str]) -> bool {
    let cells = || row.iter().take_while(|cell| !starts_remark(cell));
    let is_word = |cell: &&&str| {
        !number::starts_as_number(cell) && !number::is_value(cell) && !dialect.is_missing(cell)
    };
    let words = cells().filter(is_word).count();
    let numbers = || cells().filter(|cell| number::is_number(cell)).count();
    split::width(row) > 0 && (words == 0 || numbers() > words)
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

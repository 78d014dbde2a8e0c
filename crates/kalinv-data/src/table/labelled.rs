//! Tables that are known to be a header over rows, however few numbers those hold.

use super::dialect::{Dialect, Header, Kind};
use super::lines::{Form, Lines};
use super::split::Delimiter;
use super::vocabulary;
use crate::cells::Cells;
use crate::error::{Problem, counted};
use crate::keys::Axes;
use crate::names::{Names, fold};
use crate::number::Decimal;
use crate::numbers::Reading;

struct Rectangle<'a> {
    header_line: usize,
    header: Vec<&'a str>,
    /// Each with its line.
    rows: Vec<(usize, Vec<&'a str>)>,
    delimiter: Delimiter,
}

impl<'a> Rectangle<'a> {
    /// Under the first delimiter that gives all rows as many cells as the header.
    fn find(text: &'a str, dialect: &'a Dialect) -> Option<Self> {
        let lines = match dialect.header {
            Some(Header::Absent) => return None,
            Some(Header::Line(number)) => Lines::new(text, dialect).after(number - 1),
            _ => Lines::new(text, dialect),
        };
        let lines: Vec<_> = lines.filter(|line| line.form == Form::Text).collect();
        let (top, rest) = lines.split_first()?;
        let under =
            |delimiter: Delimiter| {
                let rows: Vec<_> =
                    rest.iter().map(|line| (line.number, delimiter.split(line.text))).collect();
                let (mut header, width) = (delimiter.split(top.text), rows.first()?.1.len());
                // R gives its row names no header.
                if header.len() + 1 == width {
                    header.insert(0, "");
                }
                (header.len() == width && rows.iter().all(|row| row.1.len() == width))
                    .then_some(Self { header_line: top.number, header, rows, delimiter })
            };
        Delimiter::candidates(dialect.delimiter, top.text).into_iter().find_map(under)
    }
}

/// A matrix without its columns of names. The first of those names its rows.
pub fn read_labelled(text: &str, dialect: &Dialect) -> Result<Reading, Problem> {
    let Rectangle { header_line, header, rows, delimiter } =
        Rectangle::find(text, dialect).ok_or("is no matrix under a header")?;
    let is_of_names = |&column: &usize| {
        let name = header[column];
        let is_word = |row: &(usize, Vec<&str>)| dialect.kind(row.1[column]) == Kind::Word;
        let is_titled = vocabulary::names_rows(name) || fold(name).ends_with("name");
        (column == 0 && name.is_empty())
            || rows.iter().all(is_word)
            || (is_titled && rows.iter().any(is_word))
    };
    let (labels, columns): (Vec<_>, Vec<_>) = (0..header.len()).partition(is_of_names);
    let has_names = header[0].is_empty()
        || header.iter().all(|name| dialect.kind(name) == Kind::Word)
        || vocabulary::names_rows(header[0]);
    let &label =
        labels.first().filter(|_| has_names && !columns.is_empty()).ok_or("has no row names")?;
    let mut cells = Cells::default();
    for (line, row) in &rows {
        columns.iter().try_for_each(|&column| cells.push(row[column], *line))?;
    }
    let usual = (delimiter == Delimiter::Byte(b';')).then_some(Decimal::Comma);
    let mut reading = cells.parse(dialect.decimal, usual, &dialect.missing_words)?;
    let numbers = &mut reading.numbers;
    numbers.shape = vec![rows.len(), columns.len()];
    numbers.axes = Axes::of_shape(&numbers.shape);
    numbers.axes.name_columns(columns.iter().map(|&column| header[column].into()).collect());
    numbers.texts = rows.iter().map(|row| row.1[label].into()).collect();
    numbers.account.facts.push(format!(
        "{} (header on line {header_line}), row names in column {}",
        counted(columns.len(), "column"),
        label + 1
    ));
    Ok(reading)
}

/// A column of a table that has only text.
pub fn read_words(text: &str, dialect: &Dialect, column: &str) -> Option<Reading> {
    let Rectangle { header, rows, .. } = Rectangle::find(text, dialect)?;
    if rows.iter().flat_map(|row| &row.1).any(|cell| dialect.kind(cell) == Kind::Value) {
        return None;
    }
    let column = Names::new(header).position(column)?;
    let mut reading = Reading::of(Vec::new(), vec![0]);
    reading.numbers.texts = rows.iter().map(|row| row.1[column].replace("\"\"", "\"")).collect();
    Some(reading)
}

//! A header of numbers, as `station,2019,2020`, which only the name asked for tells from a row.

use std::rc::Rc;

use super::dialect::{Dialect, Header, Kind};
use super::heading;
use super::lines::{Form, Line, Lines};
use super::names::either_header;
use super::sheet::{Sheet, Table};
use super::split::{self, Delimiter};
use super::vocabulary::{self, is_unit};
use crate::error::{Problem, quote};
use crate::names::{fold, without_unit};
use crate::number;

impl Sheet {
    /// For a name that no header has: the text read again under a line of numbers that has it.
    /// Else, why there is no such column.
    pub(super) fn under_numbers(&self, name: &str) -> Result<Rc<Self>, Problem> {
        if let Some((sheet, is_sure)) = self.numbered.get()
            && sheet.has_column(name)
            && (*is_sure || !may_count(name, sheet.tables[0].width))
        {
            return Ok(Rc::clone(sheet));
        }
        let (sheet, is_sure) = self.find_numbered(name)?;
        let sheet = Rc::new(sheet);
        self.numbered.get_or_init(|| (Rc::clone(&sheet), is_sure));
        Ok(sheet)
    }

    /// The flag tells that the line is a header whichever of its names is asked for.
    fn find_numbered(&self, name: &str) -> Result<(Self, bool), Problem> {
        let Some((line, cells, is_first)) =
            self.line_with(name).filter(|_| self.dialect.header.is_none())
        else {
            return Err(self.absent(name));
        };
        let dialect = Dialect { header: Some(Header::Found(line.number)), ..self.dialect.clone() };
        let sheet = Self::parse(self.text.clone(), dialect)?;
        let Some(table) = sheet.tables.first().filter(|_| sheet.has_column(name)) else {
            return Err(self.absent(name));
        };
        let is_word = self.dialect.kind(name) != Kind::Value;
        let is_claimed = self.tables.iter().any(|table| table.lines.contains(&line.number));
        if let Some(fault) = table.fault.clone().filter(|_| is_word && self.tables.is_empty()) {
            return Err(fault);
        }
        if table.lines.is_empty() {
            return Err(match self.tables.is_empty() && is_word {
                true => Problem::at(line.number, "no rows follow the header"),
                false => self.absent(name),
            });
        }
        if self.dialect.is_lenient {
            return Ok((sheet, true));
        }
        if is_word
            && vocabulary::is_phrase(line.content)
            && cells.len() > 1
            && !line.content.contains([',', ';', '\t'])
        {
            return Err(self.absent(name));
        }
        let hint =
            format!("Line {0} has it too; if that is the header, set `header = {0}`", line.number);
        if is_word {
            return Err(self.absent(name).and(&hint));
        }
        // `Survey 2020` is a title if names stand between it and the rows.
        let is_titled = |other: &Table| {
            let below = other.headers.iter().filter(|header| {
                header.line > line.number && (line.form == Form::Comment || !header.is_comment)
            });
            let mut names = below.flat_map(|header| &header.names);
            other.lines.first() == table.lines.first()
                && names.any(|name| !name.is_empty() && name != "-" && !is_unit(name))
        };
        if !is_first {
            return Err(self.absent(name));
        }
        if is_claimed || self.tables.iter().any(is_titled) {
            return Err(self.absent(name).and(&hint));
        }
        // A name that cannot be meant as a column's number is a header's. Nor is a line a row if
        // it starts with a name such as `site`, or has whole numbers that rise over fractions.
        let (corner, numbers) = (cells[0], &cells[1..]);
        let whole: Option<Vec<i64>> = numbers.iter().map(|cell| cell.parse().ok()).collect();
        let has_fractions = |column| {
            let cells =
                (0..table.lines.len().min(12)).map(|row| table.cell(&sheet.text, row, column));
            cells.into_iter().any(|cell| cell.contains(['.', ',']) && number::is_number(cell))
        };
        let is_labelled = self.dialect.kind(corner) != Kind::Value;
        let stands_out = whole
            .is_some_and(|whole| whole.len() > 1 && whole.is_sorted_by(|a, b| a < b))
            && (is_labelled || corner.parse::<i64>().is_ok())
            && (usize::from(is_labelled)..table.width).all(has_fractions);
        let is_named = vocabulary::names_rows(corner) || vocabulary::names_axis(corner);
        if stands_out || is_named {
            return Ok((sheet, true));
        }
        if !may_count(name, table.width) {
            let is_repeated = (0..table.width).any(|at| table.cell(&sheet.text, 0, at) == name);
            return match is_repeated && self.dialect.kind(corner) == Kind::Word {
                true => Err(either_header(line.number, table.lines[0], name)),
                false => Ok((sheet, false)),
            };
        }
        Err(Problem::at(
            line.number,
            format!(
                "{} may be the header or the first row; set `header = {}`, or `header = false` and \
                 give the `column` as a number from 1",
                quote(line.text),
                line.number
            ),
        ))
    }

    /// The first line that has a cell `name`, its cells, and whether no like row stands above it.
    fn line_with(&self, name: &str) -> Option<(Line<'_>, Vec<&str>, bool)> {
        let (folded, mut above) = (fold(name), None::<Line>);
        for line in Lines::new(&self.text, &self.dialect).filter(|line| line.form != Form::Empty) {
            let is_number = self.dialect.kind(name) == Kind::Value;
            if line.text.to_lowercase().contains(&name.to_lowercase()) {
                for delimiter in Delimiter::candidates(self.dialect.delimiter, line.content) {
                    let cells = delimiter.split(line.content);
                    let is_name =
                        |cell: &&str| fold(without_unit(cell)) == folded || fold(cell) == folded;
                    let is_remark = line.form == Form::Comment && may_count(name, cells.len());
                    if cells.iter().any(is_name) && !(is_number && is_remark) {
                        let is_alike = |above: Line| {
                            self.dialect.has_value(above.text)
                                && !heading::is_note(&self.dialect, above.text)
                                && split::width(&delimiter.split(above.text))
                                    == split::width(&cells)
                        };
                        let is_first = !above.is_some_and(is_alike);
                        return Some((line, cells, is_first));
                    }
                }
            }
            above = Some(line).filter(|line| line.form == Form::Text).or(above);
        }
        None
    }
}

/// Whether a name may be meant as the number of one of `width` columns.
fn may_count(name: &str, width: usize) -> bool {
    name.parse::<i64>().is_ok_and(|number| number <= width as i64)
}

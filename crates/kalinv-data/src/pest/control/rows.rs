//! The rows of a section, be they its own lines or those of external tables.

use std::collections::HashMap;
use std::path::PathBuf;

use super::sections::Section;
use crate::error::{Error, counted, quote};
use crate::names::{fold, suggestion};
use crate::pest::place::{Line, Place, path_of, plain_number, read_lines};

/// The columns of a kind of row. Each has its formal name, and perhaps an alias after a `|`.
pub struct Columns {
    /// In the order of a line of the control file itself.
    pub names: &'static [&'static str],
    /// Those that a table may lack.
    pub optional: &'static [&'static str],
    /// How many of them such a line has, at least and at most.
    pub inline: [usize; 2],
}

pub struct Row {
    pub place: Place,
    columns: &'static Columns,
    /// One for each column, and empty where there is none.
    cells: Vec<String>,
}

/// Reads rows, and keeps what it meets on the way.
pub struct RowReader {
    /// Where the paths of tables start.
    pub folder: PathBuf,
    pub tables: Vec<PathBuf>,
    pub unused: Vec<Line>,
}

fn formal(column: &str) -> &str {
    column.split('|').next().unwrap_or(column)
}

impl Row {
    pub fn text(&self, column: &str) -> &str {
        let at = self.columns.names.iter().position(|name| formal(name) == column);
        at.and_then(|at| self.cells.get(at)).map_or("", String::as_str)
    }

    pub fn name(&self, column: &str) -> Result<String, Error> {
        match self.text(column) {
            "" => Err(self.place.error(format!("`{column}` is empty; fill it in"))),
            name => Ok(name.to_owned()),
        }
    }

    pub fn number(&self, column: &str) -> Result<f64, Error> {
        self.place.number(&format!("`{column}`"), self.text(column))
    }

    /// `None` where the cell is empty, or says that there is no number.
    pub fn number_if_any(&self, column: &str) -> Result<Option<f64>, Error> {
        let is_absent = plain_number(self.text(column)).is_some_and(|value| !value.is_finite());
        (!is_absent).then(|| self.number(column)).transpose()
    }
}

impl RowReader {
    pub fn rows(
        &mut self,
        sections: &[Section],
        columns: &'static Columns,
    ) -> Result<Vec<Row>, Error> {
        let mut rows = Vec::new();
        for section in sections {
            for line in &section.lines {
                match section.is_external {
                    true => rows.extend(self.table(line, columns)?),
                    false => rows.push(self.inline(line, columns)?),
                }
            }
        }
        Ok(rows)
    }

    pub fn leave(&mut self, place: &Place, text: String) {
        self.unused.push(Line { place: place.clone(), text });
    }

    fn inline(&mut self, line: &Line, columns: &'static Columns) -> Result<Row, Error> {
        let (mut cells, [least, most]) = (line.words()?, columns.inline);
        if cells.len() < least {
            let names: Vec<_> = columns.names[..most].iter().map(|name| formal(name)).collect();
            let found = counted(cells.len(), "word");
            return Err(line.place.error(format!("has {found}; write `{}`", names.join(" "))));
        }
        if cells.len() > most {
            let extra = quote(&cells.split_off(most).join(" "));
            self.leave(&line.place, format!("{extra}, at the end of the line"));
        }
        Ok(Row { place: line.place.clone(), columns, cells })
    }

    fn table(&mut self, entry: &Line, columns: &'static Columns) -> Result<Vec<Row>, Error> {
        let table = Table::named_by(entry)?;
        let lines = read_lines(&self.folder.join(&table.file))
            .map_err(|error| entry.place.error(error.to_string()))?;
        self.tables.push(table.file.clone());
        let Some((header, lines)) = lines.split_first() else {
            return Err(entry.place.error("this table is empty; give it a header and its rows"));
        };
        let headers: Vec<String> = table.split(header)?.iter().map(|name| fold(name)).collect();
        let positions = positions(header, &headers, columns)?;
        let is_unused =
            |(at, name): &(usize, &String)| !positions.contains(&Some(*at)) && !name.is_empty();
        let unused = headers.iter().enumerate().filter(is_unused).map(|(_, name)| quote(name));
        let unused: Vec<_> = unused.collect();
        if !unused.is_empty() {
            let plural = if unused.len() == 1 { "" } else { "s" };
            self.leave(&header.place, format!("the column{plural} {}", unused.join(", ")));
        }
        let mut rows = Vec::new();
        for line in lines {
            let mut cells = table.split(line)?;
            if cells.iter().all(String::is_empty) {
                continue;
            }
            if cells.len() != headers.len() {
                return Err(line.place.error(format!(
                    "has {}, and the header has {}; give one for each column, in double quotes if it holds the separator",
                    counted(cells.len(), "cell"),
                    headers.len()
                )));
            }
            let mut cell = |at: usize| std::mem::take(&mut cells[at]);
            let is_given = |cell: &String| !cell.eq_ignore_ascii_case(&table.missing);
            let cells = positions.iter().map(|at| at.map(&mut cell).filter(is_given));
            let cells = cells.map(Option::unwrap_or_default).collect();
            rows.push(Row { place: line.place.clone(), columns, cells });
        }
        Ok(rows)
    }
}

/// Where each of the columns stands under a header.
fn positions(
    header: &Line,
    headers: &[String],
    columns: &Columns,
) -> Result<Vec<Option<usize>>, Error> {
    let is_known = |name: &&String| {
        columns.names.iter().flat_map(|column| column.split('|')).any(|known| known == *name)
    };
    let spare: Vec<_> = headers.iter().filter(|name| !is_known(name)).collect();
    let position = |column: &&str| {
        let name = column.split('|').find(|name| headers.iter().any(|other| other == name));
        let mut found = (0..headers.len()).filter(|&at| Some(headers[at].as_str()) == name);
        let cause = match (found.next(), found.next(), formal(column)) {
            (Some(_), Some(_), name) => format!("the column `{name}` is there twice; remove one"),
            (None, _, name) if !columns.optional.contains(&name) => match headers {
                [_] => format!(
                    "there is no column `{name}`. If commas do not separate the columns, write `sep w` (blanks) or `sep ;` after this table's name in the control file"
                ),
                _ => format!("add the column `{name}`{}", suggestion(name, &spare)),
            },
            (at, ..) => return Ok(at),
        };
        Err(header.place.error(cause))
    };
    columns.names.iter().map(position).collect()
}

/// A line of an external section.
pub struct Table {
    pub file: PathBuf,
    /// `None` for blanks.
    separator: Option<char>,
    missing: String,
}

impl Table {
    pub fn named_by(line: &Line) -> Result<Self, Error> {
        let words = line.words()?;
        let (file, options) = words.split_first().map_or(("", &[][..]), |(a, b)| (a, b));
        let mut table = Self { file: path_of(file), separator: Some(','), missing: String::new() };
        let options = options.iter().flat_map(|word| word.splitn(2, '='));
        let mut options = options.filter(|word| !word.is_empty());
        while let Some(key) = options.next() {
            match (key.to_lowercase().as_str(), options.next()) {
                ("sep", Some("w" | "W")) => table.separator = None,
                ("sep", Some(mark)) if mark.len() == 1 => table.separator = mark.chars().next(),
                ("missing_value" | "missing_values", Some(word)) => table.missing = word.into(),
                _ => {
                    return Err(line.place.error(format!(
                        "{} is not understood; after a table's name, write only `sep` with one character or `w`, and `missing_values` with a word",
                        quote(key)
                    )));
                }
            }
        }
        Ok(table)
    }

    fn split(&self, line: &Line) -> Result<Vec<String>, Error> {
        let Some(separator) = self.separator else { return line.words() };
        let (mut cells, mut cell, mut is_quoted) = (Vec::new(), String::new(), false);
        for c in line.text.chars().chain([separator]) {
            if c == '"' {
                is_quoted = !is_quoted;
            } else if c == separator && !is_quoted {
                cells.push(cell.trim().to_owned());
                cell.clear();
            } else {
                cell.push(c);
            }
        }
        match is_quoted {
            true => Err(line.place.error("a double quote is not closed; add its partner")),
            false => Ok(cells),
        }
    }
}

/// Finds rows by their names, in any case as PEST does.
pub struct Index(HashMap<String, usize>);

impl Index {
    /// Refuses a name that is given twice.
    pub fn of<'a>(rows: impl Iterator<Item = (&'a String, &'a Place)>) -> Result<Self, Error> {
        let (mut index, mut places) = (HashMap::new(), Vec::new());
        for (name, place) in rows {
            if let Some(first) = index.insert(fold(name), places.len()) {
                let cause = format!("{} is also at {}; rename one", quote(name), places[first]);
                return Err(place.error(cause));
            }
            places.push(place);
        }
        Ok(Self(index))
    }

    pub fn get(&self, name: &str) -> Option<usize> {
        self.0.get(&fold(name)).copied()
    }

    /// The same for a name that must be there. It is a `what`, named at `place`.
    pub fn find(&self, what: &str, name: &str, place: &Place) -> Result<usize, Error> {
        self.get(name).ok_or_else(|| {
            let mut known: Vec<_> = self.0.keys().collect();
            known.sort();
            let hint = suggestion(name, &known);
            place.error(format!("the control file has no {what} {}{hint}", quote(name)))
        })
    }
}

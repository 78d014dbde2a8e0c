//! Looks a column up by its name, once the tables are known.

use std::collections::HashMap;

use super::dialect::{Dialect, Header};
use super::lines::{Form, Line, Lines};
use super::scan;
use super::sheet::{Names, Sheet, Table};
use super::vocabulary::{self, is_unit};
use crate::error::{Problem, counted, quote};
use crate::names::{ambiguity, fold, suggestion, without_unit};
use crate::number;

/// A table, one of its headers, and a column.
#[derive(Clone, Copy)]
pub struct Place {
    pub table: usize,
    pub header: usize,
    pub column: usize,
}

/// How well a header's name answers to the one asked for. Less is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Likeness {
    Exact,
    WithoutUnit,
    CaseBlind,
    CaseBlindWithoutUnit,
}

impl Names {
    /// The columns that answer best to `name`.
    fn matches(&self, name: &str) -> Option<(Likeness, Vec<usize>)> {
        let folded = fold(name);
        let likeness = |column: usize| match self.names[column].as_str() {
            full if full == name => Likeness::Exact,
            full if without_unit(full) == name => Likeness::WithoutUnit,
            full if fold(full) == folded => Likeness::CaseBlind,
            _ => Likeness::CaseBlindWithoutUnit,
        };
        let columns = || self.columns.get(&folded).into_iter().flatten().copied();
        let best = columns().map(likeness).min()?;
        Some((best, columns().filter(|&column| likeness(column) == best).collect()))
    }

    /// A column of this header, or of a table that has none and is `width` columns wide.
    pub fn position(&self, name: &str, width: usize) -> Result<usize, Problem> {
        if self.names.is_empty() {
            let number = name.parse::<usize>().ok().filter(|number| (1..=width).contains(number));
            return number.map(|number| number - 1).ok_or_else(|| {
                let (name, columns) = (quote(name), counted(width, "column"));
                format!("no column {name}: with `header = false` its {columns} are numbered from 1")
                    .into()
            });
        }
        match self.matches(name).unwrap_or((Likeness::Exact, Vec::new())).1[..] {
            [column] => Ok(column),
            [first, second, ..] => {
                let cause = ambiguity(name, &self.names[first], &self.names[second]);
                Err(Problem::at(self.line, format!("the column {cause}")))
            }
            [] => Err(Problem::at(
                self.line,
                format!("no column {}{}", quote(name), suggestion(name, &self.names)),
            )),
        }
    }

    /// Refuses to take values from a column that more likely is not the one meant.
    fn check_meant(&self, name: &str, column: usize, is_given: bool) -> Result<(), Problem> {
        let found = self.names[column].as_str();
        // Of one letter, the case is the meaning: `t` is time, and `T` temperature.
        if name.chars().count() == 1 && without_unit(found) != name && found != name {
            let is_own = |other: &&String| {
                other.strip_prefix(name).is_some_and(|rest| {
                    !rest.starts_with(char::is_lowercase) || fold(other).starts_with("temp")
                })
            };
            let rival = self.names.iter().find(is_own);
            let is_first = self.names[..column].iter().all(String::is_empty);
            let others: Vec<_> =
                self.names[column + 1..].iter().filter(|other| !other.is_empty()).collect();
            // `X` is the same axis as `x`.
            let is_axis_alone = vocabulary::names_axis(found) && !vocabulary::names_axis(name);
            if rival.is_some() || (!others.is_empty() && is_axis_alone && is_first) {
                let others = rival.map_or(others, |rival| vec![rival]);
                let (name, found) = (quote(name), quote(found));
                let cause = format!(
                    "no column {name}; {found} differs in case, and may be another quantity"
                );
                return Err(Problem::at(
                    self.line,
                    format!("{cause}. Spell it as the header does{}", suggestion("", &others)),
                ));
            }
        }
        if let Some(rival) = self.rival {
            let (text, line) = (quote(&self.names.join(" ")), self.line);
            let cause =
                format!("{text} may be the header, or the title or units of that on line {rival}");
            let remedy = format!("set `header = {line}` or `header = {rival}`");
            return Err(Problem::at(line, format!("{cause}; {remedy}")));
        }
        if self.may_be_title == Some(column) && !is_given {
            return Err(Problem::at(
                self.line,
                format!(
                    "{} may be a header or a title, since the column under {} only counts up; set \
                     `header = {}`, or `header = false` and give the `column` as a number from 1",
                    quote(&self.names.join(" ")),
                    quote(found),
                    self.line
                ),
            ));
        }
        Ok(())
    }
}

impl Sheet {
    /// Finds the tables of a text.
    pub fn parse(text: std::rc::Rc<str>, dialect: Dialect) -> Result<Self, Problem> {
        let tables = scan::tables(&text, &dialect)?;
        Ok(Self::of(text, dialect, tables))
    }

    /// Whether some header has this name.
    pub fn has_column(&self, name: &str) -> bool {
        self.homes.contains_key(&fold(name)) || self.dialect.header == Some(Header::Absent)
    }

    /// The one column that answers to `name`. `None` if no header has it.
    pub(super) fn locate(&self, name: &str) -> Result<Option<Place>, Problem> {
        let names = |(table, header): (usize, usize)| &self.tables[table].headers[header];
        if self.dialect.header == Some(Header::Absent) {
            let column = names((0, 0)).position(name, self.tables[0].width)?;
            return Ok(Some(Place { table: 0, header: 0, column }));
        }
        let homes = self.homes.get(&fold(name)).into_iter().flatten().copied();
        let found = homes.filter_map(|home| Some((names(home).matches(name)?, home)));
        let mut found: Vec<_> = found
            .filter(|((_, columns), home)| {
                !(names(*home).is_lower && is_unit(&names(*home).names[columns[0]]))
            })
            .collect();
        found.sort_by_key(|((likeness, _), _)| *likeness);
        let Some(((best, columns), home)) = found.first() else { return Ok(None) };
        let is_rival = |((likeness, theirs), other): &&((Likeness, Vec<usize>), (usize, usize))| {
            likeness == best && (other.0 != home.0 || theirs != columns)
        };
        if let Some((_, other)) = found.iter().find(is_rival) {
            return Err(either_header(names(*home).line, names(*other).line, name));
        }
        if let Some(next) = self
            .tables
            .get(home.0 + 1)
            .filter(|_| self.tables[home.0].may_be_metadata && !self.dialect.is_lenient)
        {
            let (line, next) =
                (names(*home).line, next.headers.first().map_or(0, |header| header.line));
            let cause = format!(
                "this line has {}, but may only describe the table of line {next}, which has not",
                quote(name)
            );
            return Err(Problem::at(
                line,
                format!("{cause}; if it is a header, set `header = {line}`"),
            ));
        }
        let column = names(*home).position(name, 0)?;
        if !self.dialect.is_lenient {
            names(*home).check_meant(name, column, self.dialect.header.is_some())?;
        }
        Ok(Some(Place { table: home.0, header: home.1, column }))
    }

    /// Refuses a header that stands again over other rows, where it was not taken for one.
    pub(super) fn check_single(
        &self,
        table: &Table,
        header: &Names,
        name: &str,
    ) -> Result<(), Problem> {
        if self.dialect.is_lenient
            || matches!(self.dialect.header, Some(Header::Line(_) | Header::Absent))
        {
            return Ok(());
        }
        let own = header.line..=table.lines.last().copied().unwrap_or(header.line);
        let lines = self.header_lines.get_or_init(|| self.find_header_lines());
        let twin = lines[&header.text].iter().find(|line| !own.contains(line));
        twin.map_or(Ok(()), |&twin| {
            Err(either_header(header.line.min(twin), header.line.max(twin), name))
        })
    }

    fn find_header_lines(&self) -> HashMap<String, Vec<usize>> {
        let headers = self.tables.iter().flat_map(|table| &table.headers);
        let mut found: HashMap<_, _> =
            headers.map(|header| (header.text.clone(), Vec::new())).collect();
        let is_row = |row: Line| row.form == Form::Text && self.dialect.has_value(row.text);
        let mut lines = Lines::new(&self.text, &self.dialect);
        while let Some(line) = lines.next() {
            if let Some(numbers) = found.get_mut(line.text.trim())
                && lines.clone().take(4).any(is_row)
            {
                numbers.push(line.number);
            }
        }
        found
    }

    /// Says which columns there are: those of the longest table.
    pub(super) fn absent(&self, name: &str) -> Problem {
        let longest = self.tables.iter().rev().max_by_key(|table| table.lines.len());
        if let Some(header) = longest.and_then(|table| table.headers.first()) {
            let hint = match name.parse::<usize>() {
                Ok(_) if !header.names.iter().any(|other| number::is_number(other)) => {
                    ". Columns are numbered only with `header = false`"
                }
                _ => "",
            };
            let meant = header.names.iter().filter(|other| {
                let rest = fold(other).strip_prefix(&fold(name)).map(str::to_owned);
                rest.is_some_and(|rest| !rest.starts_with(char::is_alphanumeric))
            });
            let meant = meant.map(|other| format!("; did you mean {}?", quote(other))).next();
            let found = meant.unwrap_or_else(|| suggestion(name, &header.names));
            return Problem::at(header.line, format!("no column {}{found}{hint}", quote(name)));
        }
        match self.text.trim_start().lines().next() {
            None => format!("is empty, so it has no column {}", quote(name)).into(),
            Some(first) => format!(
                "no header has a column {}; the file starts with {}. For a table with no header, set \
                 `header = false` and give the `column` as a number from 1",
                quote(name),
                quote(first)
            )
            .into(),
        }
    }
}

pub fn either_header(one: usize, other: usize, name: &str) -> Problem {
    let cause = format!(
        "both this line and line {other} may be the header, and have a column {}",
        quote(name)
    );
    Problem::at(one, format!("{cause}; set `header = {one}` or `header = {other}`"))
}

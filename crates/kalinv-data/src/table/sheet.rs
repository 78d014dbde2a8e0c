//! A text and the tables in it, parsed once for all the sources that read it.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use super::dialect::Dialect;
use super::skipped::Skipped;
use super::split;
use crate::error::Problem;
use crate::keys::{KeyColumn, Lookup, Neighbours};
use crate::memo::Memo;
use crate::names::{fold, without_unit};
use crate::number::Decimal;

pub struct Sheet {
    pub(super) text: Rc<str>,
    pub(super) dialect: Dialect,
    pub(super) tables: Vec<Table>,
    /// For each folded name, the tables that have it, each with the header that does.
    pub(super) homes: HashMap<String, Vec<(usize, usize)>>,
    /// The number of the last line that is not empty.
    pub(super) end: usize,
    /// By table, first row and column.
    pub(super) keys: Memo<[usize; 3], Rc<Distinct>>,
    pub(super) lookups: Memo<[usize; 3], Rc<Lookup>>,
    /// For each header's text, the lines that have it and stand over rows.
    pub(super) header_lines: OnceCell<HashMap<String, Vec<usize>>>,
    /// The text under a header of numbers, and whether that line is surely no row.
    pub(super) numbered: OnceCell<(Rc<Sheet>, bool)>,
}

/// The distinct cells of a column as keys, and which of them each row has.
pub struct Distinct {
    pub keys: Arc<KeyColumn>,
    pub entries: Vec<usize>,
}

#[derive(Default)]
pub struct Table {
    /// The lines that may be its header.
    pub headers: Vec<Names>,
    pub width: usize,
    /// The start and the length in the text of each cell, row by row.
    pub cells: Vec<[u32; 2]>,
    /// The line of each row.
    pub lines: Vec<usize>,
    pub skipped: Skipped,
    /// It matters only to a source that reads this table.
    pub fault: Option<Problem>,
    pub warning: Option<String>,
    /// It is pairs of a word and a value, as "Latitude,45.2" above a table is.
    pub may_be_metadata: bool,
    /// The decimal mark that any column shows.
    pub mark_shown: Option<Decimal>,
    pub has_semicolons: bool,
}

/// One header.
#[derive(Default)]
pub struct Names {
    pub line: usize,
    pub text: String,
    pub names: Vec<String>,
    /// The columns of each folded name, with or without its unit.
    pub columns: HashMap<String, Vec<usize>>,
    pub neighbours: OnceCell<Arc<Neighbours>>,
    pub first_row: usize,
    pub is_comment: bool,
    /// Another line that may be the header stands above it, so a unit here may be just that.
    pub is_lower: bool,
    /// The column whose name may be the first word of a title.
    pub may_be_title: Option<usize>,
    /// Another line that may be the header, with this one for its title or its units.
    pub rival: Option<usize>,
}

impl Names {
    pub fn new(line: usize, names: Vec<String>, first_row: usize) -> Self {
        let mut columns = HashMap::<_, Vec<_>>::new();
        for (column, name) in names.iter().enumerate().filter(|pair| !pair.1.is_empty()) {
            let bare = Some(without_unit(name)).filter(|bare| bare != name);
            for spelling in [name.as_str()].into_iter().chain(bare) {
                columns.entry(fold(spelling)).or_default().push(column);
            }
        }
        Self { line, names, columns, first_row, ..Self::default() }
    }
}

impl Table {
    /// `cells` are parts of `text`, which the limit on a table's size keeps under 4 GiB.
    pub fn push(&mut self, text: &str, line: usize, cells: &[&str]) {
        self.lines.push(line);
        let span = |cell: &&str| [split::offset(text, cell) as u32, cell.len() as u32];
        self.cells.extend(cells.iter().map(span));
    }

    pub fn cell<'a>(&self, text: &'a str, row: usize, column: usize) -> &'a str {
        let [start, length] = self.cells[row * self.width + column].map(|part| part as usize);
        &text[start..start + length]
    }

    /// Semicolons are what spreadsheets separate by where the comma is the decimal mark.
    pub fn usual_mark(&self) -> Option<Decimal> {
        self.mark_shown.or(self.has_semicolons.then_some(Decimal::Comma))
    }
}

impl Sheet {
    pub(super) fn of(text: Rc<str>, dialect: Dialect, tables: Vec<Table>) -> Self {
        let mut homes = HashMap::<_, Vec<_>>::new();
        for (at, table) in tables.iter().enumerate() {
            for (header, names) in table.headers.iter().enumerate() {
                for name in names.columns.keys() {
                    homes.entry(name.clone()).or_default().push((at, header));
                }
            }
        }
        let end = text.trim_end().split('\n').count();
        let (keys, lookups, header_lines, numbered) = Default::default();
        Self { text, dialect, tables, homes, end, keys, lookups, header_lines, numbered }
    }
}

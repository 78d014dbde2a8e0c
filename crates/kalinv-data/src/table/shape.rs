//! A table's columns: whether a line fits the rows below it as their header, and how a row's
//! cells fall under it.

use std::ops::Range;

use super::dialect::{Dialect, Kind};
use super::lines::Line;
use super::row_names::RowNames;
use super::split::{self, Delimiter, is_several_numbers};
use super::{sniff, vocabulary};
use crate::censoring;
use crate::error::{Problem, counted};
use crate::number::{self, Decimal};

#[derive(Clone)]
pub struct Shape<'a> {
    pub dialect: &'a Dialect,
    /// The header, or else the first row.
    pub line: Line<'a>,
    pub delimiter: Delimiter,
    /// One for each column. R's row names have an empty one.
    pub names: Vec<&'a str>,
    /// Where the names of an aligned header stand.
    extents: Vec<Range<usize>>,
    /// A row was seen with each cell under its name.
    pub is_aligned: bool,
    /// Cells may hold spaces, so that their count alone proves nothing.
    has_spaced_cells: bool,
    pub has_row_names: bool,
    /// The first rows.
    pub sample: Vec<Vec<&'a str>>,
    /// Which columns hold numbers or dates, and not words.
    pub has_values: Vec<bool>,
    /// The first column that has a name or a value.
    pub lead: usize,
    /// The rows can be cut in two ways.
    pub doubt: Option<Problem>,
}

impl<'a> Shape<'a> {
    /// The columns that `header` would give to `rows`, if it fits them.
    pub fn fit(
        dialect: &'a Dialect,
        header: Line<'a>,
        delimiter: Delimiter,
        rows: &[Line<'a>],
    ) -> Option<Self> {
        // Cut at blanks, a row of tabs would lose its empty cells.
        let tabs = |line: &Line| line.content.matches('\t').count();
        if (delimiter, dialect.delimiter) == (Delimiter::Blanks, None)
            && rows.first().is_some_and(|row| tabs(row) == tabs(&header))
            && sniff::tabs_separate(rows)
        {
            return None;
        }
        let cuts = Self::cuts(header.content, delimiter, rows).into_iter();
        cuts.map(|names| Self::new(dialect, header, delimiter, names)).find_map(|shape| {
            let given = dialect.row_names.map(|has| if has { RowNames::Yes } else { RowNames::No });
            let row_names = given.unwrap_or_else(|| shape.row_names(rows));
            let doubt = (row_names == RowNames::Perhaps).then(|| shape.row_name_doubt());
            let shape = if row_names == RowNames::No { shape } else { shape.with_row_names() };
            let shape = shape.surveyed(rows).filter(|shape| shape.fits(rows))?;
            Some(Self { doubt: doubt.or_else(|| shape.split_column(rows)), ..shape })
        })
    }

    /// Columns with no names, as many as `count`.
    pub fn unnamed(
        dialect: &'a Dialect,
        delimiter: Delimiter,
        count: usize,
        rows: &[Line<'a>],
    ) -> Option<Self> {
        let first = *rows.first()?;
        let shape = Self::new(dialect, first, delimiter, vec![&first.text[..0]; count]);
        Self { extents: Vec::new(), ..shape }.surveyed(rows)
    }

    /// For a header that the config gives, though the rows do not fit it.
    pub fn forced(dialect: &'a Dialect, header: Line<'a>) -> Self {
        let delimiter = Delimiter::candidates(dialect.delimiter, header.content)[0];
        Self::new(dialect, header, delimiter, Self::cuts(header.content, delimiter, &[]).remove(0))
    }

    fn new(
        dialect: &'a Dialect,
        line: Line<'a>,
        delimiter: Delimiter,
        names: Vec<&'a str>,
    ) -> Self {
        let extents = match delimiter {
            Delimiter::Blanks => split::extents(line.text, &names),
            Delimiter::Byte(_) => Vec::new(),
        };
        let (sample, has_values) = (Vec::new(), vec![true; names.len()]);
        let (is_aligned, lead, doubt) = (false, 0, None);
        Self {
            dialect,
            line,
            delimiter,
            names,
            extents,
            is_aligned,
            has_spaced_cells: true,
            has_row_names: false,
            sample,
            has_values,
            lead,
            doubt,
        }
    }

    /// The ways to cut a header, the likeliest first.
    fn cuts(mut text: &'a str, delimiter: Delimiter, rows: &[Line]) -> Vec<Vec<&'a str>> {
        if let Some((tag, rest)) = text.trim_start().split_once(' ')
            && vocabulary::is_tag(tag)
            && !tag.contains([',', ';', '\t'])
        {
            text = rest.trim_start_matches([' ', '=']);
        }
        if delimiter != Delimiter::Blanks {
            return vec![delimiter.split(text)];
        }
        let (words, phrases) = (split::names_by_words(text), split::at_gaps(text));
        if words.len() == phrases.len() {
            return vec![words];
        }
        // Names with spaces in them may have as many words as a row has, by chance.
        let count = |row: &Line| {
            let cells = split::at_gaps(row.text);
            (!cells.iter().any(|cell| is_several_numbers(cell))).then_some(cells.len())
        };
        let counts: Option<Vec<_>> = rows.iter().map(count).collect();
        let has_words = |row: &Line| {
            count(row) != Some(phrases.len()) && split::words(row.text).len() == words.len()
        };
        let widest = counts.and_then(|counts| counts.into_iter().max());
        match phrases.len() > 1 && widest == Some(phrases.len()) && !rows.iter().any(has_words) {
            true => vec![phrases, words],
            false => vec![words, phrases],
        }
    }

    fn with_row_names(mut self) -> Self {
        self.has_row_names = true;
        self.names.insert(0, &self.line.text[..0]);
        if let Some(first) = self.extents.first() {
            self.extents.insert(0, 0..first.start.saturating_sub(1));
        }
        self
    }

    fn surveyed(mut self, rows: &[Line<'a>]) -> Option<Self> {
        let is_under = |row: &Line| self.is_under(row, &split::at_gaps(row.text));
        // A column may be empty in all of these rows.
        let is_placed =
            |row: &Line<'a>| split::at_gaps(row.text).len() > 1 && self.by_gaps(row).is_some();
        self.is_aligned = self.line.content.trim().contains("  ")
            && (rows.iter().any(is_under) || rows.iter().all(is_placed));
        self.sample = rows.iter().filter_map(|row| self.place(row)).collect();
        let count = |column: usize, kind| {
            self.sample.iter().filter(|row| self.dialect.kind(row[column]) == kind).count()
        };
        let counts =
            (0..self.names.len()).map(|at| (count(at, Kind::Value), count(at, Kind::Word)));
        self.has_values = counts.map(|(values, words)| values > 0 && values >= words).collect();
        self.has_spaced_cells = self.has_values.contains(&false)
            || self.sample.iter().flatten().any(|cell| cell.contains(' '));
        let is_used = |&column: &usize| {
            !self.names[column].is_empty() || self.sample.iter().any(|row| !row[column].is_empty())
        };
        self.lead = (0..self.names.len()).find(is_used).unwrap_or(0);
        self.has_values.contains(&true).then_some(self)
    }

    fn fits(&self, rows: &[Line<'a>]) -> bool {
        let is_full = |row: &Line| match self.delimiter {
            // Tabs that pad leave empty cells, and not the same ones in every line.
            Delimiter::Byte(byte) => {
                let count = self.delimiter.split(row.text).len();
                let is_padded =
                    byte == b'\t' && self.names[..split::width(&self.names)].contains(&"");
                (self.names.len() > 1 || self.dialect.delimiter.is_some())
                    && (!is_padded || count == self.names.len())
            }
            Delimiter::Blanks => {
                self.by_count(row).is_some() || self.line.content.trim().contains("  ")
            }
        };
        let is_first_placed = rows.first().is_some_and(|row| self.place(row).is_some());
        (is_first_placed || 2 * self.sample.len() > rows.len()) && rows.iter().any(is_full)
    }

    /// The cells of a row, one for each column.
    pub fn place(&self, row: &Line<'a>) -> Option<Vec<&'a str>> {
        let count = self.names.len();
        if self.delimiter != Delimiter::Blanks {
            let mut cells = self.delimiter.split(row.text);
            let allowed = count + usize::from(self.dialect.row_names == Some(false));
            return (split::width(&cells) <= allowed).then(|| {
                cells.resize(count, &row.text[..0]);
                cells
            });
        }
        // "Well 3" beside an empty cell has as many words as the header.
        let has_spaced_label = self.is_aligned && self.has_spaced_cells;
        let by_extent = || self.by_gaps(row);
        (has_spaced_label.then(by_extent).flatten())
            .or_else(|| self.by_count(row))
            .or_else(|| self.by_extent(row, split::mended(row.text)))
            .or_else(|| by_extent().filter(|_| self.is_aligned))
    }

    fn by_count(&self, row: &Line<'a>) -> Option<Vec<&'a str>> {
        let count = self.names.len();
        let cuts: [fn(&str) -> Vec<&str>; 4] =
            [|text| Delimiter::Blanks.split(text), split::mended, split::at_gaps, split::words];
        // A sign may have a column of its own, but under numbers it belongs to the next word.
        let is_torn = |cells: &[&str]| {
            let mut values = cells.iter().zip(&self.has_values).filter(|pair| *pair.1);
            !self.sample.is_empty() && values.any(|(cell, _)| censoring::is_sign(cell))
        };
        let is_fused = |cells: &[&str]| matches!(*cells, [only] if only.contains('-') && split::mended(only).len() > 1 && !only.contains(' '));
        let exact = cuts
            .iter()
            .map(|cut| cut(row.text))
            .find(|cells| cells.len() == count && !is_fused(cells) && !is_torn(cells));
        exact.or_else(|| {
            let mut cells = split::mended(row.text);
            (self.dialect.row_names == Some(false) && cells.len() == count + 1).then(|| {
                cells.pop();
                cells
            })
        })
    }

    /// By the extents of cells that may hold spaces. The sign of `<  0.05` may stand apart.
    fn by_gaps(&self, row: &Line<'a>) -> Option<Vec<&'a str>> {
        let cells = || split::at_gaps(row.text);
        self.by_extent(row, cells())
            .or_else(|| self.by_extent(row, split::with_signs_joined(row.text, cells())))
    }

    /// Gives each cell of an aligned row to the one name that stands above it.
    fn by_extent(&self, row: &Line<'a>, cells: Vec<&'a str>) -> Option<Vec<&'a str>> {
        let mut placed = vec![&row.text[..0]; self.names.len()];
        for (extent, cell) in split::extents(row.text, &cells).into_iter().zip(cells) {
            let column = self.extents.partition_point(|name| name.end <= extent.start);
            let is_above = |column| {
                self.extents.get(column).is_some_and(|name: &Range<usize>| name.start < extent.end)
            };
            if !is_above(column)
                || is_above(column + 1)
                || !placed[column].is_empty()
                || is_several_numbers(cell)
            {
                return None;
            }
            placed[column] = cell;
        }
        Some(placed)
    }

    pub fn is_under(&self, row: &Line, cells: &[&str]) -> bool {
        let overlaps = |(name, cell): (&Range<usize>, Range<usize>)| {
            name.start < cell.end && cell.start < name.end
        };
        cells.len() == self.extents.len()
            && self.extents.iter().zip(split::extents(row.text, cells)).all(overlaps)
    }

    /// Why a row cannot be placed.
    pub fn misfit(&self, row: &Line) -> Problem {
        let remedy = match self.delimiter {
            Delimiter::Byte(b',') => {
                "if its numbers have decimal commas, quote them or separate the columns by semicolons"
            }
            Delimiter::Byte(_) => "quote cells that hold the `delimiter`",
            Delimiter::Blanks if row.text.contains("**") => {
                "asterisks are Fortran's mark of overflow"
            }
            Delimiter::Blanks => {
                "align the columns, write NA for a missing value, or cut the table with `skip` or `skip_footer`"
            }
        };
        let found = counted(split::width(&self.delimiter.split(row.text)), "cell");
        let (line, columns) = (self.line.number, self.names.len());
        Problem::at(
            row.number,
            format!("the row has {found}, but line {line} has {columns}; {remedy}"),
        )
    }

    /// Those of a line's cells that stand in the columns of values, and are of this kind.
    pub fn among_values(&self, cells: &[&'a str], kind: Kind) -> Vec<&'a str> {
        let cells = cells.iter().zip(&self.has_values).filter(|pair| *pair.1).map(|pair| *pair.0);
        cells.filter(|cell| self.dialect.kind(cell) == kind).collect()
    }

    /// Whether most of a line's cells over the columns of values are units. A dash or a 1 is one
    /// too, unless the line has a label, as a row would.
    pub fn are_units(&self, cells: &[&'a str]) -> bool {
        let mut words = self.among_values(cells, Kind::Word);
        // After a label, one letter is more likely a flag.
        if self.has_label(cells) {
            words.retain(|word| word.len() > 1);
        }
        let ratios = cells
            .iter()
            .enumerate()
            .filter(|&(at, cell)| *cell == "-" || (*cell == "1" && at > self.lead));
        let is_row = self.has_label(cells) || words.iter().all(|word| vocabulary::is_flag(word));
        let ratios = ratios.map(|_| "(-)").filter(|_| !is_row);
        vocabulary::are_units(&words.iter().copied().chain(ratios).collect::<Vec<_>>())
    }

    /// Whether a line has a word that is no unit in a column of words.
    pub fn has_label(&self, cells: &[&str]) -> bool {
        let mut labels =
            cells.iter().zip(&self.has_values).filter(|pair| !*pair.1).map(|pair| *pair.0);
        labels.any(|cell| {
            self.dialect.kind(cell) == Kind::Word && (cell.len() == 1 || !vocabulary::is_unit(cell))
        })
    }

    /// Cut at blanks, a row fits as a header too easily for one that starts with a value to count.
    pub fn starts_as_row(&self) -> bool {
        let first = self.line.content.split_whitespace().next().unwrap_or_default();
        self.delimiter == Delimiter::Blanks && self.dialect.kind(first) == Kind::Value
    }

    pub fn is_one_column(&self) -> bool {
        split::width(&self.names) == self.lead + 1
    }

    /// In the first rows.
    pub fn first_column(&self) -> impl Iterator<Item = &'a str> {
        self.sample.iter().map(|row| row[self.lead])
    }

    /// Whether the first column holds numbers or dates.
    pub fn leads_with_values(&self) -> bool {
        self.has_values.get(self.lead) == Some(&true)
    }

    /// Whether the first column is what the table runs along, so that every row has a value in it.
    pub fn leads_with_axis(&self) -> bool {
        let is_date = |row: &Vec<&str>| !number::is_value(row[self.lead]);
        self.leads_with_values()
            && !self.is_one_column()
            && (vocabulary::names_axis(self.names[self.lead]) || self.sample.iter().all(is_date))
    }
}

/// Numbers by size, and dates by their spelling, which orders those of ISO 8601.
pub fn is_before(first: &str, second: &str) -> bool {
    let value =
        |text| number::parse(text, Decimal::Point).or_else(|| number::parse(text, Decimal::Comma));
    value(first).zip(value(second)).map_or(first < second, |(first, second)| first < second)
}

//! A line that fits as a table's header, and the signs that it is a title or units instead.

use super::dialect::{Dialect, Kind};
use super::lines::{Form, Line};
use super::shape::Shape;
use super::split::{self, Delimiter};
use super::vocabulary;
use crate::names::without_unit;
use crate::number::{self, Decimal};

/// A line that fits the rows below it, and has a word over some column of values.
pub struct Candidate<'a> {
    pub shape: Shape<'a>,
    /// Its cells over the columns of values are mostly units.
    pub is_units: bool,
    /// It is spaced and worded as a title would be, or leaves columns unnamed.
    pub is_loose: bool,
    /// It has a name such as `time` or `depth`.
    pub names_axis: bool,
    /// Another line that may be the header, with this one for its title or its units.
    pub rival: Option<usize>,
}

impl<'a> Candidate<'a> {
    pub fn of(shape: Shape<'a>) -> Self {
        let (names, text) = (&shape.names, shape.line.content.trim());
        let first = names.get(shape.lead).copied().unwrap_or_default();
        let is_named = shape.has_label(names)
            || (vocabulary::names_axis(first) && !vocabulary::is_unit(first));
        let is_units = !is_named && (first == "-" || shape.are_units(names));
        let is_loose = match shape.delimiter {
            Delimiter::Blanks => {
                names.len() > 1 && !has_gaps(text) && vocabulary::are_ordinary(names)
            }
            Delimiter::Byte(_) => {
                let mut columns = names.iter().zip(&shape.has_values).skip(shape.lead + 1);
                columns.any(|(name, &has_values)| has_values && name.is_empty())
                    || is_punctuated(&shape)
            }
        };
        // Further into a title, `time` is only a word.
        let looked_at = if is_loose { shape.lead + 1 } else { names.len() };
        let names_axis =
            !is_units && names.iter().take(looked_at).any(|name| vocabulary::names_axis(name));
        Self { shape, is_units, is_loose, names_axis, rival: None }
    }

    pub fn fit(
        dialect: &'a Dialect,
        line: Line<'a>,
        delimiter: Delimiter,
        rows: &[Line<'a>],
    ) -> Option<Self> {
        let shape = Shape::fit(dialect, line, delimiter, rows)?;
        (!shape.starts_as_row() && !shape.among_values(&shape.names, Kind::Word).is_empty())
            .then(|| Self::of(shape))
    }

    pub fn is_comment(&self) -> bool {
        self.shape.line.form == Form::Comment
    }

    pub fn has_values(&self) -> bool {
        !self.shape.among_values(&self.shape.names, Kind::Value).is_empty()
    }

    /// Units that are not known may follow one that is.
    pub fn may_be_units(&self) -> bool {
        let first = self.shape.names.get(self.shape.lead).copied().unwrap_or_default();
        self.is_units
            || (!self.shape.has_label(&self.shape.names)
                && (first == "-" || vocabulary::is_unit(first)))
    }

    /// Whether it has a better claim than a line above it that fits less plainly.
    pub fn is_rival(&self) -> bool {
        !(self.is_units || (self.is_comment() && self.is_remark()))
    }

    /// The line that is the header if this one is only a sentence over it, or its units.
    pub fn rival_among(&self, above: &[Self], below: &[Self]) -> Option<usize> {
        let is_header = |lower: &&Self| match lower.is_comment() {
            true => lower.is_rival(),
            false => lower.is_units && (lower.shape.has_row_names || !lower.has_only_units()),
        };
        let shares_name = |upper: &&Self| {
            upper.is_comment()
                && upper.shape.names.iter().any(|name| self.shape.names.contains(name))
        };
        let lower = below.iter().rfind(is_header).filter(|_| self.is_sentence());
        let upper = || {
            above
                .last()
                .filter(shares_name)
                .filter(|upper| self.has_only_units() && upper.shape.names != self.shape.names)
        };
        lower.or_else(upper).map(|other| other.shape.line.number)
    }

    fn has_only_units(&self) -> bool {
        self.shape
            .names
            .iter()
            .all(|name| matches!(*name, "" | "-" | "1") || vocabulary::is_unit(name))
    }

    /// What fits only with a number for a name, with row names, or as one long name over one
    /// column, is a title if a better line stands `below` it.
    pub fn is_title(&self, below: &[Self], has_subtitle: bool) -> bool {
        let (shape, text) = (&self.shape, self.shape.line.content.trim());
        let is_long = shape.names.len() == 1 && without_unit(text).contains([' ', ',']);
        let is_wordy =
            || shape.dialect.has_value(text) || vocabulary::is_phrase(text) || text.contains(',');
        let is_strained = self.has_values()
            || shape.has_row_names
            || shape.doubt.is_some()
            || is_long
            || (self.is_loose && vocabulary::is_phrase(text));
        self.is_prose()
            || (has_subtitle && (self.is_loose || shape.has_row_names))
            || (is_strained && below.iter().any(Self::is_rival))
            || (!below.is_empty()
                && ((is_long && is_wordy()) || (self.has_values() && !self.names_axis)))
    }

    /// Whether it has a number in it, or fits only as one long name.
    pub fn is_remark(&self) -> bool {
        let text = self.shape.line.content.trim();
        self.shape.dialect.has_value(text) || (self.shape.names.len() == 1 && text.contains(' '))
    }

    /// Whether it is written as a sentence is: a capital first, and a plain word last.
    fn is_sentence(&self) -> bool {
        let [first, .., last] = self.shape.names[..] else { return false };
        self.is_loose
            && !self.names_axis
            && self.shape.delimiter == Delimiter::Blanks
            && first.starts_with(char::is_uppercase)
            && last.starts_with(char::is_lowercase)
            && [first, last].iter().all(|word| vocabulary::are_ordinary(&[word]))
    }

    /// Whether it has as many words as there are columns only by chance.
    fn is_prose(&self) -> bool {
        let (shape, text) = (&self.shape, self.shape.line.content.trim());
        let is_running = match shape.delimiter {
            // Two words, as `input output`, are left to `may_be_title`.
            Delimiter::Blanks if shape.names.len() == 2 && !self.is_comment() => {
                vocabulary::is_statement(text)
            }
            Delimiter::Blanks => shape.names.len() > 1 && !has_gaps(text),
            Delimiter::Byte(_) => is_punctuated(shape) && !self.names_axis,
        };
        let from = shape
            .names
            .iter()
            .find(|name| !name.is_empty())
            .map_or(0, |name| split::offset(shape.line.text, name));
        (is_running && vocabulary::is_phrase(&shape.line.text[from..]))
            || (self.is_loose && self.has_values() && !self.names_axis)
    }

    /// Whether it may be a title over rows with no header. Its first word would then name the
    /// whole table, and not the steps of the first column.
    pub fn may_be_title(&self) -> bool {
        let (shape, text) = (&self.shape, self.shape.line.content.trim());
        let first = shape.names.get(shape.lead).copied().unwrap_or_default();
        let column = shape.first_column().map(|cell| number::parse(cell, Decimal::Point));
        let column: Vec<f64> = column.collect::<Option<_>>().unwrap_or_default();
        let [start, second, ref rest @ ..] = column[..] else { return false };
        let step = second - start;
        let is_even = column.windows(2).all(|pair| (pair[1] - pair[0] - step).abs() < 1e-3 * step);
        let is_counter = is_even && (!rest.is_empty() || step.fract() == 0.0);
        let is_spaced = shape.delimiter == Delimiter::Blanks && !has_gaps(text);
        ((is_spaced && (self.is_loose || self.has_values())) || is_punctuated(shape))
            && (is_counter || (vocabulary::is_phrase(text) && column.is_sorted()))
            && !vocabulary::names_axis(first)
            && !vocabulary::names_rows(first)
    }
}

fn has_gaps(text: &str) -> bool {
    text.contains("  ") || text.contains(['\t', '"'])
}

/// Whether its commas are followed by spaces, as those of prose are and those of the rows are not.
fn is_punctuated(shape: &Shape) -> bool {
    let is_tight = |row: &Vec<&str>| match row[..] {
        [first, second, ..] => second.as_ptr() == first.as_ptr().wrapping_add(first.len() + 1),
        _ => false,
    };
    shape.delimiter == Delimiter::Byte(b',')
        && shape.line.content.contains(", ")
        && !shape.line.content.contains('"')
        && shape.sample.first().is_some_and(is_tight)
}

//! The entries of a `where`, and which spellings of a key each of their values means.

use crate::error::quote;
use crate::names::fold;
use crate::number::{self, Decimal};

/// One entry of a `where`: a column, and the values that keep a row.
#[derive(Clone, Debug, PartialEq)]
pub struct Condition {
    pub name: String,
    pub values: Vec<Sought>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Sought {
    pub text: String,
    /// It was written as a number, and means a value. In quotes, `1.10` is a name and not 1.1.
    pub is_number: bool,
}

impl Sought {
    /// Parts the rows that have this key into those that are meant, and those of a name that differs
    /// from it only in case or in zeros. `cell` gives a row's spelling.
    pub fn meant<'a>(
        &self,
        rows: Vec<usize>,
        cell: impl Fn(usize) -> &'a str,
    ) -> Result<[Vec<usize>; 2], String> {
        let text = self.text.as_str();
        if self.is_number {
            let first = rows.first().map_or("", |&row| cell(row));
            let is_twin = |other: &&str| *other != first && is_same_number(other, first);
            return match rows.iter().map(|&row| cell(row)).find(is_twin) {
                None => Ok([rows, Vec::new()]),
                Some(twin) => Err(format!(
                    "the {text} of `where` could be {} or {}; write one in quotes, or a list of both",
                    quote(first),
                    quote(twin)
                )),
            };
        }
        let is_numeral = number::is_number(text);
        let is_other = |&row: &usize| match is_numeral {
            true => number::is_number(cell(row)) && cell(row).replace(',', ".") != text,
            false => cell(row) != text && fold(cell(row)) == fold(text),
        };
        let (others, same): (Vec<_>, Vec<_>) = rows.into_iter().partition(is_other);
        match others.first() {
            Some(&other) if same.is_empty() && is_numeral => Err(format!(
                "`where` keeps nothing: in quotes {} is a name, and the file has {}; spell it so, \
                 or write it without quotes to mean the number",
                quote(text),
                quote(cell(other))
            )),
            _ if same.is_empty() => Ok([others, same]),
            _ => Ok([same, others]),
        }
    }
}

fn is_same_number(one: &str, other: &str) -> bool {
    [Decimal::Point, Decimal::Comma].into_iter().any(|mark| {
        number::parse(one, mark).is_some_and(|value| Some(value) == number::parse(other, mark))
    })
}

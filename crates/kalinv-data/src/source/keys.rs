//! Row keys, by which a model's rows are matched to the observations'.

use super::cells::Cells;
use super::dates::{self, Spelled};
use super::{Decimal, FileSource};
use crate::error::{Problem, quote};
use crate::names::{Match, Names, ambiguity};
use crate::number;

/// The key of each row of a table.
#[derive(Clone, Debug)]
pub struct Keys {
    column: String,
    canonical: Vec<String>,
}

impl Keys {
    /// Each key in one canonical spelling.
    pub fn canonical(&self) -> Vec<String> {
        self.canonical.clone()
    }

    pub(crate) fn column(&self) -> &str {
        &self.column
    }

    pub(super) fn of(column: &str, canonical: Vec<String>) -> Self {
        Self { column: column.to_owned(), canonical }
    }

    /// `usual` is the decimal mark that the rest of the table suggests.
    pub(super) fn new(
        column: &str,
        cells: &Cells,
        source: &FileSource,
        usual: Option<Decimal>,
    ) -> Result<Self, Problem> {
        let dates: Vec<_> = cells.iter().map(|(text, _)| Spelled::parse(text)).collect();
        let order = source.date_order.map_or_else(|| dates::order(&dates, cells), Ok)?;
        let shown = cells.iter().find_map(|(text, _)| super::cells::mark_shown(text));
        let decimal = source.decimal.or(shown).or(usual).unwrap_or(Decimal::Point);
        let spell = |((text, line), date): ((&str, usize), &Option<Spelled>)| match date {
            Some(date) => date.canonical(order).ok_or_else(|| {
                Problem::at(
                    line,
                    format!(
                        "{} is not a date in the order of the others, or of `date_order`",
                        quote(text)
                    ),
                )
            }),
            None => Ok(canonical_number(text, decimal).unwrap_or_else(|| text.to_owned())),
        };
        let canonical = cells.iter().zip(&dates).map(spell).collect::<Result<_, _>>()?;
        Ok(Self::of(column, canonical))
    }

    pub(super) fn subset(&self, rows: impl Iterator<Item = usize>) -> Self {
        Self::of(&self.column, rows.map(|row| self.canonical[row].clone()).collect())
    }

    /// Which of these rows goes with each observation. One that is not observed needs none.
    pub(crate) fn rows_for(
        &self,
        observations: &Keys,
        observed: &[bool],
    ) -> Result<Vec<Option<usize>>, String> {
        let (rows, column) = (&self.canonical, quote(&self.column));
        let index = Names::new(rows.iter().map(String::as_str));
        let row_for = |(key, &is_observed): (&String, &bool)| match index.search(key) {
            _ if !is_observed => Ok(None),
            _ if key.is_empty() => Err(format!("an observation has no {column} to be matched by")),
            Match::Exact(row) | Match::CaseBlind(row) => Ok(Some(row)),
            Match::Ambiguous(first, second) => {
                Err(format!("the {column} {}", ambiguity(key, &rows[first], &rows[second])))
            }
            Match::Absent => Err(format!(
                "no row has the {column} {}, which is observed{}",
                quote(key),
                self.hint(key)
            )),
        };
        observations.canonical.iter().zip(observed).map(row_for).collect()
    }

    /// What the rows have instead of `key`.
    fn hint(&self, key: &str) -> String {
        let Some((first, last)) = self.canonical.first().zip(self.canonical.last()) else {
            return String::new();
        };
        // Day counts start from several dates, so none is assumed.
        let is_count_and_date =
            |count: &str, date| count.parse::<f64>().is_ok() && Spelled::parse(date).is_some();
        let remedy = match is_count_and_date(key, first) || is_count_and_date(first, key) {
            true => {
                "; write both as dates, since a spreadsheet's day numbers are not taken for them"
            }
            false => "",
        };
        format!("; the rows go from {} to {}{remedy}", quote(first), quote(last))
    }
}

fn canonical_number(text: &str, decimal: Decimal) -> Option<String> {
    // A long identifier has more digits than a float.
    if let Ok(whole) = text.parse::<i128>() {
        return Some(whole.to_string());
    }
    canonical_float(number::parse(text, decimal)?)
}

pub(super) fn canonical_float(value: f64) -> Option<String> {
    // Rounded, so that a time summed in steps of 0.1 meets 0.3. Adding zero turns -0 to 0.
    let rounded =
        if value.fract() == 0.0 { value } else { format!("{value:.12e}").parse().ok()? };
    value.is_finite().then(|| (rounded + 0.0).to_string())
}

//! The keys of a source's values.

use std::collections::HashSet;
use std::sync::Arc;

use super::calendar::Calendar;
use super::column::{Key, KeyColumn};
use crate::error::excerpt;
use crate::names::{Names, fold};

/// As long as PEST++ lets a name be.
const LONGEST_LABEL: usize = 200;

/// The key of each value, in one or more columns.
#[derive(Clone, Debug)]
pub struct Keys {
    pub(super) parts: Vec<Part>,
}

/// Many sources share one column of a file, each with its own choice of entries.
#[derive(Clone, Debug)]
pub(super) struct Part {
    /// As the config spells it.
    pub asked: String,
    pub column: Arc<KeyColumn>,
    /// The column's entry for each value.
    pub entries: Vec<usize>,
}

impl Part {
    pub fn key(&self, row: usize) -> &Key {
        &self.column.keys[self.entries[row]]
    }
}

impl Keys {
    /// From each column's name in the config, the column, and its entry for each value.
    pub(crate) fn new(parts: Vec<(String, Arc<KeyColumn>, Vec<usize>)>) -> Option<Self> {
        let part = |(asked, column, entries)| Part { asked, column, entries };
        (!parts.is_empty()).then(|| Self { parts: parts.into_iter().map(part).collect() })
    }

    /// Every entry of these columns, which pair with those of another such in their order.
    pub(crate) fn whole(columns: Vec<KeyColumn>) -> Self {
        let part = |(at, column): (usize, KeyColumn)| Part {
            asked: at.to_string(),
            entries: (0..column.len()).collect(),
            column: column.into(),
        };
        Self { parts: columns.into_iter().enumerate().map(part).collect() }
    }

    /// Whether no key is in both.
    pub fn is_disjoint(&self, other: &Self) -> bool {
        let folded =
            |keys: &Self| keys.labels().iter().map(|label| fold(label)).collect::<HashSet<_>>();
        folded(self).is_disjoint(&folded(other))
    }

    /// Whether it has each of the columns of `other`, by name.
    pub fn covers(&self, other: &Self) -> bool {
        let names = Names::new(self.names());
        other.names().into_iter().all(|name| names.position(name).is_some())
    }

    /// The keys' columns, as the config spells them.
    pub fn names(&self) -> Vec<&str> {
        self.parts.iter().map(|part| part.asked.as_str()).collect()
    }

    /// The same as the file spells them, for a person to read.
    pub fn title(&self) -> String {
        excerpt(&self.joined(|part| part.column.name.clone(), ", "), LONGEST_LABEL)
    }

    /// Each key in a spelling that stays the same from release to release, for checksums.
    pub fn canonical(&self) -> Vec<String> {
        let spell = |part: &Part, row: usize| match &part.column.recorded {
            Some(recorded) => recorded[part.entries[row]].clone(),
            None => part.key(row).id.clone(),
        };
        (0..self.len()).map(|row| self.joined(|part| spell(part, row), "\t")).collect()
    }

    /// Each key for a person to read.
    pub fn labels(&self) -> Vec<String> {
        (0..self.len()).map(|row| self.label(row)).collect()
    }

    pub fn label(&self, row: usize) -> String {
        excerpt(&self.joined(|part| part.key(row).label().replace('\n', " "), ", "), LONGEST_LABEL)
    }

    /// The first of these rows whose key an earlier one has too.
    pub fn first_repeat(&self, mut rows: impl Iterator<Item = usize>) -> Option<usize> {
        let mut seen = HashSet::new();
        rows.find(|&row| !seen.insert(self.ids(row)))
    }

    /// The first row whose date or number lies before that of the row above it.
    pub fn first_out_of_order(&self) -> Option<usize> {
        let (last, outer) = self.parts.split_last()?;
        let place = |row| last.key(row).place(Calendar::AllLeap);
        (1..self.len()).find(|&row| {
            outer.iter().all(|part| part.key(row).id == part.key(row - 1).id)
                && place(row).zip(place(row - 1)).is_some_and(|(this, above)| this < above)
        })
    }

    /// Whether they are dates or numbers that only rise, as those of a series do.
    pub fn are_rising(&self) -> bool {
        let [part] = &self.parts[..] else { return false };
        let places = (0..self.len()).map(|row| part.key(row).place(Calendar::AllLeap));
        places.is_sorted_by(|above, this| above.is_some() && above < this)
    }

    pub(crate) fn len(&self) -> usize {
        self.parts.first().map_or(0, |part| part.entries.len())
    }

    pub(crate) fn are_dates(&self) -> bool {
        self.parts.iter().all(|part| part.column.holds_dates())
    }

    /// Whether both have the same keys in the same order.
    pub(crate) fn equal(&self, other: &Self) -> bool {
        self.len() == other.len() && (0..self.len()).all(|row| self.ids(row) == other.ids(row))
    }

    /// Those of its columns that `other` has, in that order, if it has them all by name.
    pub(crate) fn named_as(&self, other: &Self) -> Option<Self> {
        let names = Names::new(self.names());
        let part = |name| names.position(name).map(|at| self.parts[at].clone());
        other.names().into_iter().map(part).collect::<Option<_>>().map(|parts| Self { parts })
    }

    pub(crate) fn subset(&self, rows: &[usize]) -> Self {
        let subset = |part: &Part| Part {
            asked: part.asked.clone(),
            column: Arc::clone(&part.column),
            entries: rows.iter().map(|&row| part.entries[row]).collect(),
        };
        Self { parts: self.parts.iter().map(subset).collect() }
    }

    fn ids(&self, row: usize) -> Vec<&str> {
        self.parts.iter().map(|part| part.key(row).id.as_str()).collect()
    }

    fn joined(&self, spell: impl Fn(&Part) -> String, joiner: &str) -> String {
        self.parts.iter().map(spell).collect::<Vec<_>>().join(joiner)
    }
}

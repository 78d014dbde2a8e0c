//! Where each value lies in time, or along whatever its last key measures.

use std::collections::HashMap;

use super::Keys;

impl Keys {
    /// For each value: the number of its series, which the keys before the last tell apart, and its
    /// last key as a number or in seconds. `None` where that is a word, or empty.
    pub fn places(&self) -> Vec<Option<(usize, f64)>> {
        let Some((last, outer)) = self.parts.split_last() else { return Vec::new() };
        let mut series: HashMap<Vec<&str>, usize> = HashMap::new();
        let place = |row: usize| {
            let (name, next) = (outer.iter().map(|part| part.key(row).id.as_str()), series.len());
            let number = *series.entry(name.collect()).or_insert(next);
            Some((number, last.key(row).place(last.column.calendar)?))
        };
        (0..self.len()).map(place).collect()
    }
}

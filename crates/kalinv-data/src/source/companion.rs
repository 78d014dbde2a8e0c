//! Puts numbers in the order of those that they go with, as an sd goes with its observation.

use crate::error::counted;
use crate::keys::{Pick, pair};
use crate::names::Names;
use crate::numbers::Numbers;

impl Numbers {
    /// Reorders these by their keys or axes. A value of `leader` that is missing needs no partner.
    pub fn follow(&mut self, leader: &Self, has_same_rows: bool) -> Result<(), String> {
        let order: Vec<Option<usize>> = match (&self.keys, &leader.keys) {
            (Some(_), None) => {
                return Err("has a `key`, so the values that it goes with need one too. To pair them by position, remove it".into());
            }
            (Some(own), Some(theirs))
                if own.names() == theirs.names()
                    && own.equal(theirs)
                    && (has_same_rows || own.first_repeat(0..own.len()).is_none()) =>
            {
                return Ok(());
            }
            (Some(own), Some(theirs)) => {
                // One sd may serve all the dates of a site.
                let shared = theirs.named_as(own);
                let theirs = shared.as_ref().unwrap_or(theirs);
                let needed: Vec<_> = leader.values.iter().map(|value| !value.is_nan()).collect();
                let row = |pick| if let Pick::Row(row) = pick { Some(row) } else { None };
                pair(theirs, &needed, own, None)
                    .map_err(|cause| format!("{cause}. To pair by position, set `key = false`"))?
                    .picks
                    .into_iter()
                    .map(row)
                    .collect()
            }
            (None, _) => match self.axes.order_for(&leader.axes)? {
                Some(order) => order.into_iter().map(Some).collect(),
                None => return Ok(()),
            },
        };
        let is_same = order.len() == self.values.len()
            && order.iter().enumerate().all(|(at, row)| row.is_none_or(|row| row == at));
        if !is_same {
            self.reorder(order.into_iter());
            (self.shape, self.keys) = (leader.shape.clone(), leader.keys.clone());
        }
        Ok(())
    }

    /// Whether it has keys, but position will do: its values are all alike, or a series in order.
    pub fn has_needless_keys(&self) -> bool {
        let are_alike = || self.values.windows(2).all(|pair| pair[0] == pair[1]);
        self.keys.as_ref().is_some_and(|keys| keys.are_rising() || are_alike())
    }

    /// The names in the header of a matrix.
    pub fn column_names(&self) -> Option<&[String]> {
        self.axes
            .column_names()
            .filter(|names| self.shape.len() <= 2 && self.shape.last() == Some(&names.len()))
    }

    /// Reorders the columns of a matrix so that its header reads as `names`, and drops the others.
    /// Gives the columns' former places, or `None` if the header has other words for them.
    pub fn order_columns(&mut self, names: &[String]) -> Result<Option<Vec<usize>>, String> {
        let Some(header) = self.column_names() else { return Ok(None) };
        let known = Names::new(header.iter().map(String::as_str));
        let found: Vec<_> = names.iter().map(|name| known.position(name)).collect();
        let Some(order) = found.iter().copied().collect::<Option<Vec<_>>>() else {
            let moved = found
                .iter()
                .enumerate()
                .find(|(at, found)| found.is_some_and(|found| found != *at));
            let absent = found.iter().position(Option::is_none).unwrap_or(0);
            return moved.map_or(Ok(None), |(at, _)| {
                Err(format!(
                    "its header has `{}` out of its place, and no `{}`; name all of its {}, or none",
                    names[at],
                    names[absent],
                    counted(names.len(), "column")
                ))
            });
        };
        let width = header.len();
        let rows = (0..self.values.len()).step_by(width);
        self.reorder(rows.flat_map(|row| order.iter().map(move |column| Some(row + column))));
        self.shape = vec![self.values.len() / order.len().max(1), order.len()];
        self.axes = Default::default();
        Ok(Some(order))
    }
}

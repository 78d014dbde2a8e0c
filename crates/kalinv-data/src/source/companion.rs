//! Puts numbers in the order of those that they go with, as an sd goes with its observation.

use crate::keys::{Pick, pair};
use crate::numbers::Numbers;

impl Numbers {
    /// Reorders these by their keys or axes. A value of `leader` that is missing needs no partner.
    /// Doubts are added to the account.
    pub fn follow(&mut self, leader: &Self, has_same_rows: bool) -> Result<(), String> {
        if self.keys.is_some() {
            self.axes.check_places(&leader.axes, &mut self.account)?;
        }
        let order: Vec<Option<usize>> = match (&self.keys, &leader.keys) {
            (Some(_), None) => {
                return Err("has a `key`, so the values that it goes with need one too. To pair them by position, remove it".into());
            }
            (Some(own), Some(theirs))
                if own.names() == theirs.names()
                    && theirs.are_in_step(own)
                    && (has_same_rows || own.first_repeat(0..own.len()).is_none()) =>
            {
                return Ok(());
            }
            (Some(own), Some(theirs)) => {
                // One sd may serve all the dates of a site.
                let shared = theirs.named_as(own);
                if own.names().len() < theirs.names().len()
                    && shared.as_ref().is_some_and(|shared| shared.are_in_step(own))
                    && own.first_repeat(0..own.len()).is_some()
                {
                    self.account.warnings.push(format!(
                        "it has only `{}` of the values' keys, so rows that agree in that are paired by \
                         position. Name all its keys in `key`, or confirm it with `key = false`",
                        own.title()
                    ));
                    return Ok(());
                }
                let theirs = shared.as_ref().unwrap_or(theirs);
                let needed: Vec<_> = leader.values.iter().map(|value| !value.is_nan()).collect();
                let row = |pick| if let Pick::Row(row) = pick { Some(row) } else { None };
                pair(theirs, &needed, own, None, &mut self.account)
                    .map_err(|cause| format!("{cause}. To pair by position, set `key = false`"))?
                    .picks
                    .into_iter()
                    .map(row)
                    .collect()
            }
            (None, _) if self.values.len() == 1 && leader.values.len() > 1 => return Ok(()),
            (None, _) => match self.axes.order_for(&leader.axes, &mut self.account)? {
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
}

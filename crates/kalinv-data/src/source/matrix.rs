//! Puts the columns of a matrix in the order of the values that they are for.

use std::collections::HashSet;

use crate::error::counted;
use crate::keys::{Axes, KeyColumn, Keys};
use crate::names::Names;
use crate::numbers::Numbers;

impl Numbers {
    /// The names in the header of a matrix.
    pub fn column_names(&self) -> Option<&[String]> {
        self.axes
            .column_names()
            .filter(|names| self.shape.len() <= 2 && self.shape.last() == Some(&names.len()))
    }

    /// Makes the first row of a text the header if its numbers are `names`, in any order.
    pub fn take_header(&mut self, names: &[String]) -> bool {
        let (&[rows @ 2..=usize::MAX, width], None) = (&self.shape[..], self.column_names()) else {
            return false;
        };
        if !self.axes.may_be_wrapped {
            return false;
        }
        let header: Vec<_> = self.values[..width].iter().map(f64::to_string).collect();
        let is_header =
            width == names.len() && positions(&header, names).iter().all(Option::is_some);
        if is_header {
            self.values.drain(..width);
            self.shape = vec![rows - 1, width];
            self.axes = Axes::of_rows(&self.shape);
            self.axes.name_columns(header);
        }
        is_header
    }

    /// Reorders the columns of a matrix so that its header reads as `names`, and drops the others.
    /// `aliases` are further lists of the same names. Gives the columns' former places, or `None`
    /// if the header has other words for them.
    pub fn order_columns(
        &mut self,
        names: &[String],
        aliases: &[Vec<String>],
    ) -> Result<Option<Vec<usize>>, String> {
        let Some(header) = self.column_names() else { return Ok(None) };
        let mut found = positions(header, names);
        for others in aliases.iter().map(|alias| positions(header, alias)) {
            found.iter_mut().zip(others).for_each(|(found, other)| *found = found.or(other));
        }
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
        let mut seen = HashSet::new();
        if let Some(&twice) =
            order.iter().find(|&&column| !aliases.is_empty() && !seen.insert(column))
        {
            return Err(format!(
                "its header's `{}` could be two values; spell it as `{}`",
                header[twice],
                names[order.iter().position(|&column| column == twice).unwrap_or(0)]
            ));
        }
        self.keep_columns(header.len(), &order);
        Ok(Some(order))
    }

    /// The same for the rows and the columns of a covariance. With no `names`, its rows are only
    /// put in the order of its header.
    pub fn order_square(&mut self, names: Option<&[String]>) -> Result<(), String> {
        let Some(header) = self.column_names().filter(|header| self.shape == [header.len(); 2])
        else {
            return Ok(());
        };
        let named: Option<Vec<_>> = positions(&self.texts, header).into_iter().collect();
        let rows = named.unwrap_or_else(|| (0..header.len()).collect());
        let order = names.map(|names| self.order_columns(names, &[])).transpose()?.flatten();
        let order = order.unwrap_or_else(|| (0..rows.len()).collect());
        self.keep_rows(order.iter().map(|&row| rows[row]));
        Ok(())
    }

    /// Puts the rows and the columns of a NetCDF covariance in the order of `leader`.
    pub fn align_square(&mut self, leader: &Self) {
        let (&[rows, width], Some(first)) = (&self.shape[..], self.axes.kept.first()) else {
            return;
        };
        if rows != width || first.name.is_none() {
            return;
        }
        match self.axes.of_one_column().order_for(&leader.axes, &mut self.account) {
            Ok(Some(order)) => {
                self.keep_columns(width, &order);
                self.keep_rows(order.into_iter());
            }
            Ok(None) => {}
            Err(cause) => {
                let cause = cause.split([';', ':']).next().unwrap_or_default();
                self.account.warnings.push(format!("it is paired by position, though {cause}"));
            }
        }
    }

    /// Puts each row, an array with axes of its own, in the order of `leader`. Doubts are added to
    /// the account.
    pub fn align_rows(&mut self, leader: &Self) -> Result<(), String> {
        let order = self.axes.of_one_row().order_for(&leader.axes, &mut self.account)?;
        if let (Some(order), [2..=usize::MAX, inner @ ..]) = (order, &self.shape[..]) {
            self.keep_columns(inner.iter().product(), &order);
        }
        Ok(())
    }

    /// Makes it square.
    fn keep_rows(&mut self, rows: impl ExactSizeIterator<Item = usize> + Clone) {
        let width = rows.len();
        self.reorder(rows.flat_map(|row| (0..width).map(move |at| Some(row * width + at))));
        self.shape = vec![width; 2];
    }

    fn keep_columns(&mut self, width: usize, order: &[usize]) {
        let rows = (0..self.values.len()).step_by(width.max(1));
        self.reorder(rows.flat_map(|row| order.iter().map(move |column| Some(row + column))));
        self.shape = vec![self.values.len() / order.len().max(1), order.len()];
        self.axes = Axes::default();
    }
}

/// Where each name stands in a header: as it is, without a unit, or as another spelling of a key.
fn positions(header: &[String], names: &[String]) -> Vec<Option<usize>> {
    let cells: Vec<_> = header.iter().map(|name| (name.as_str(), 0)).collect();
    let keys = KeyColumn::parse("", &cells, None, None, None);
    let keys = keys.map(|keys| Keys::whole(vec![keys]).labels()).unwrap_or_default();
    let bare =
        header.iter().map(|name| name.rsplit_once(" (").map_or(name.as_str(), |parts| parts.0));
    let spellings = [
        Names::new(header.iter().map(String::as_str)),
        Names::new(bare),
        Names::new(keys.iter().map(String::as_str)),
    ];
    names.iter().map(|name| spellings.iter().find_map(|known| known.position(name))).collect()
}

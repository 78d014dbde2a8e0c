//! What an array says of its own axes, and the alignment of two arrays by that.

use std::sync::Arc;

use super::coordinate::{Coordinate, Entries};
use super::pairing::{Pick, pair};
use super::rows::Keys;
use crate::error::quote;
use crate::names::fold;

const BY_POSITION: &str = "or pair the values by position with `key = false`";

/// The axes of an array, as far as its file states them.
#[derive(Clone, Debug, Default)]
pub struct Axes {
    pub(crate) kept: Vec<Axis>,
    pub(crate) cuts: Vec<Cut>,
    /// Rows of text may be a list that was wrapped, and their length then says nothing.
    pub(crate) may_be_wrapped: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Axis {
    pub length: usize,
    pub name: Option<String>,
    pub coordinate: Option<Arc<Coordinate>>,
}

/// An axis of which `index` keeps one place.
#[derive(Clone, Debug)]
pub struct Cut {
    pub name: String,
    pub position: usize,
    pub coordinate: f64,
}

impl Axes {
    /// Axes of which only the lengths are known.
    pub fn of_shape(shape: &[usize]) -> Self {
        let kept = shape.iter().map(|&length| Axis { length, ..Axis::default() }).collect();
        Self { kept, ..Self::default() }
    }

    /// Those of rows of text.
    pub(crate) fn of_rows(shape: &[usize]) -> Self {
        Self { may_be_wrapped: true, ..Self::of_shape(shape) }
    }

    pub(crate) fn is_unknown(&self) -> bool {
        self.kept.is_empty()
    }

    /// Gives the last axis the names in a table's header.
    pub(crate) fn name_columns(&mut self, names: Vec<String>) {
        let (name, entries) = ("header".into(), Entries::Texts(names));
        let header = Coordinate { name, entries, units: String::new(), calendar: None };
        self.kept
            .last_mut()
            .into_iter()
            .zip([header])
            .for_each(|(axis, header)| axis.coordinate = Some(header.into()));
    }

    pub(crate) fn column_names(&self) -> Option<&[String]> {
        match &self.kept.last()?.coordinate.as_ref()?.entries {
            Entries::Texts(names) => Some(names),
            _ => None,
        }
    }

    /// What is left when each axis keeps these places.
    pub(crate) fn subset(&self, places: impl Iterator<Item = Vec<usize>>) -> Self {
        let subset = |(axis, places): (&Axis, Vec<usize>)| Axis {
            length: places.len(),
            name: axis.name.clone(),
            coordinate: axis
                .coordinate
                .as_ref()
                .map(|whole| whole.subset(places.into_iter()).into()),
        };
        Self { kept: self.kept.iter().zip(places).map(subset).collect(), cuts: Vec::new(), ..*self }
    }

    /// Which of these values goes with each of `data`'s, or `None` if they are in step.
    pub(crate) fn order_for(&self, data: &Self) -> Result<Option<Vec<usize>>, String> {
        self.check_cuts(data)?;
        let Some(partners) = self.partners(data) else { return Ok(None) };
        let is_in_order = partners.is_sorted_by_key(|pair| pair.1);
        let stride = |axis: usize| self.kept[axis + 1..].iter().map(|inner| inner.length).product();
        let mut along = Vec::<(usize, usize, Option<Vec<usize>>)>::new();
        for &(theirs, own) in &partners {
            let (theirs, positions) =
                (&data.kept[theirs], self.kept[own].positions(&data.kept[theirs])?);
            if positions.is_none() && theirs.length != self.kept[own].length {
                return self
                    .misfit(data)
                    .map_or(Ok(None), |cause| Err(format!("{cause}, {BY_POSITION}")));
            }
            along.push((stride(own), theirs.length, positions));
        }
        if is_in_order && along.iter().all(|axis| axis.2.is_none()) {
            return Ok(None);
        }
        let mut order = vec![0];
        for (stride, length, positions) in &along {
            let offset = |i| stride * positions.as_ref().map_or(i, |positions| positions[i]);
            let inner = |outer: usize| (0..*length).map(move |i| outer + offset(i));
            order = order.into_iter().flat_map(inner).collect();
        }
        Ok(Some(order))
    }

    /// Each of `data`'s axes with one of these: by name, and the rest in their order. An axis of
    /// length 1 orders nothing. `None` if one array is flatter than the other.
    fn partners(&self, data: &Self) -> Option<Vec<(usize, usize)>> {
        let (mut free, theirs) = (self.long(), data.long());
        let mut take = |axis: &usize| {
            let name = data.kept[*axis].meaning()?;
            let at = free.iter().position(|&own| self.kept[own].meaning().as_ref() == Some(&name));
            at.map(|at| free.remove(at))
        };
        let named: Vec<_> = theirs.iter().map(&mut take).collect();
        let mut free = free.into_iter();
        let partner =
            |(axis, named): (usize, Option<usize>)| Some((axis, named.or_else(|| free.next())?));
        let partners = theirs.into_iter().zip(named).map(partner).collect::<Option<_>>();
        partners.filter(|_| free.next().is_none())
    }

    fn long(&self) -> Vec<usize> {
        (0..self.kept.len()).filter(|&axis| self.kept[axis].length != 1).collect()
    }

    /// Why as many values in another shape are refused. A count that differs is told elsewhere.
    fn misfit(&self, data: &Self) -> Option<String> {
        let (own, theirs) = (self.lengths(), data.lengths());
        let is_stated =
            !(self.may_be_wrapped || data.may_be_wrapped) || own.iter().rev().eq(&theirs);
        let is_alike = own.len() == theirs.len()
            && own.iter().product::<usize>() == theirs.iter().product::<usize>();
        (is_stated && is_alike && own != theirs).then(|| {
            format!(
                "has the shape {own:?}, but the values that it goes with have {theirs:?}; write both \
                 with their axes in the same order"
            )
        })
    }

    /// The same for nested lists, which have no other way to be paired by position.
    pub(crate) fn transposition_of(&self, data: &Self) -> Option<String> {
        self.misfit(data).map(|cause| format!("{cause}, or answer with a flat list"))
    }

    fn lengths(&self) -> Vec<usize> {
        self.long().into_iter().map(|axis| self.kept[axis].length).collect()
    }

    /// The same `index` on an axis that runs the other way keeps another place.
    fn check_cuts(&self, data: &Self) -> Result<(), String> {
        for (own, theirs) in
            self.cuts.iter().flat_map(|own| data.cuts.iter().map(move |cut| (own, cut)))
        {
            let (here, there) = (own.coordinate, theirs.coordinate);
            if meaning(&own.name) == meaning(&theirs.name)
                && own.position == theirs.position
                && (here - there).abs() > 1e-5 * here.abs().max(there.abs())
            {
                let name = quote(&own.name);
                return Err(format!(
                    "its `index` keeps the {name} {here}, but that of the values keeps {there}; \
                     select by coordinate with `where`, {BY_POSITION}"
                ));
            }
        }
        Ok(())
    }
}

impl Axis {
    fn meaning(&self) -> Option<String> {
        self.name.as_deref().map(meaning)
    }

    /// Where each of `data`'s coordinates stands on this axis, unless they are in step or unknown.
    fn positions(&self, data: &Self) -> Result<Option<Vec<usize>>, String> {
        let Some((own, theirs)) = self.coordinate.as_ref().zip(data.coordinate.as_ref()) else {
            return Ok(None);
        };
        if (&own.entries, &own.units, &own.calendar)
            == (&theirs.entries, &theirs.units, &theirs.calendar)
        {
            return Ok(None);
        }
        let keys = |coordinate: &Coordinate| {
            coordinate.keys(None).map(Keys::whole).map_err(|problem| problem.to_string())
        };
        let (rows, wanted) = (keys(own)?, keys(theirs)?);
        if rows.equal(&wanted) {
            return Ok(None);
        }
        let paired = pair(&wanted, &vec![true; data.length], &rows, None);
        // The headers of two tables may use other words for the same columns.
        if self.name.is_none() && paired.is_err() {
            let (rows, wanted) = (rows.labels(), wanted.labels());
            let moved = |(at, name): &(usize, &String)| {
                rows.get(*at) != Some(name) && !name.is_empty() && rows.contains(name)
            };
            return wanted.iter().enumerate().find(moved).map_or(Ok(None), |(_, name)| {
                let cause = "is in another column than in the values, and other headers differ";
                Err(format!("{} {cause}; give both the same headers, {BY_POSITION}", quote(name)))
            });
        }
        let paired = paired.map_err(|cause| {
            let (name, other) = (quote(&own.name), quote(&theirs.name));
            format!(
                "its axis {name} differs from the values' {other}: {cause}. Name the axes in a `key` \
                 of the values, cut both to the same places with `index`, {BY_POSITION}"
            )
        })?;
        let row = |pick| if let Pick::Row(row) = pick { row } else { 0 };
        Ok(Some(paired.picks.into_iter().map(row).collect()))
    }
}

/// The same for the usual names of one axis.
fn meaning(name: &str) -> String {
    match fold(name).as_str() {
        "latitude" | "lats" => "lat".into(),
        "longitude" | "long" | "lons" => "lon".into(),
        "valid_time" | "time_counter" | "times" => "time".into(),
        other => other.into(),
    }
}

//! Finds a key among a column's, to the precision that both were written in.

use std::cell::OnceCell;
use std::collections::HashMap;
use std::sync::Arc;

use super::calendar::Calendar;
use super::column::{Key, KeyColumn, Point};
use super::dates::Grain;
use crate::names::{ambiguity, fold};
use crate::number::Decimal;

/// Rounding explains a difference only if it is this small a share of the step between keys.
/// Otherwise 4.25 would be taken for the 4 of a model that prints whole hours.
const SHARE_OF_STEP: f64 = 0.015;

/// The rows of a column, grouped by key.
pub struct Lookup {
    column: Arc<KeyColumn>,
    calendar: Calendar,
    /// Each distinct key's entry in the column, and its rows.
    groups: Vec<(usize, Vec<usize>)>,
    by_id: HashMap<String, usize>,
    case_blind: OnceCell<HashMap<String, Vec<usize>>>,
    /// The groups that lie on a scale, in its order.
    ordered: OnceCell<Vec<(f64, usize)>>,
}

/// A group, and its place on the scale.
pub type Placed = (f64, usize);

impl Lookup {
    /// `entries` gives each row's entry in the column.
    pub fn of(column: Arc<KeyColumn>, entries: impl Iterator<Item = usize>) -> Self {
        let calendar = column.calendar;
        Self::new(column, calendar, entries.enumerate())
    }

    /// `rows` gives each row with its entry in the column.
    pub(super) fn new(
        column: Arc<KeyColumn>,
        calendar: Calendar,
        rows: impl Iterator<Item = (usize, usize)>,
    ) -> Self {
        let mut groups = Vec::<(usize, Vec<usize>)>::new();
        let mut by_id = HashMap::<String, usize>::new();
        for (row, entry) in rows {
            let id = &column.keys[entry].id;
            match by_id.get(id) {
                Some(&group) => groups[group].1.push(row),
                None => {
                    by_id.insert(id.clone(), groups.len());
                    groups.push((entry, vec![row]));
                }
            }
        }
        let (case_blind, ordered) = Default::default();
        Self { column, calendar, groups, by_id, case_blind, ordered }
    }

    /// The rows whose key is `text`, however it is spelled. A day or a month has all its times.
    pub fn rows_spelled(&self, text: &str) -> Vec<usize> {
        let (order, point) = (self.column.date_order, Some(Decimal::Point));
        let wanted = KeyColumn::parse("", &[(text, 0)], order, point, None).unwrap_or_default();
        let Some(mut key) = wanted.keys.into_iter().next() else { return Vec::new() };
        // The config's number is exact, and a whole number in the file is no rounding of it.
        key.slack = 0.0;
        let is_whole =
            |group| matches!(self.key(group).point, Point::Number(x) if x.fract() == 0.0);
        let mut groups: Vec<_> = self.during(&key, wanted.grain).collect();
        if groups.is_empty() {
            groups.extend(self.case_blind(&key));
        }
        if groups.is_empty() {
            groups.extend(self.rounded(&key).filter(|&group| !is_whole(group)));
        }
        groups.into_iter().flat_map(|group| self.rows(group)).copied().collect()
    }

    /// The distinct keys, in the order of the rows.
    pub fn labels(&self) -> impl Iterator<Item = String> {
        (0..self.groups.len()).map(|group| self.key(group).label())
    }

    pub(super) fn key(&self, group: usize) -> &Key {
        &self.column.keys[self.groups[group].0]
    }

    pub(super) fn rows(&self, group: usize) -> &[usize] {
        &self.groups[group].1
    }

    pub(super) fn len(&self) -> usize {
        self.groups.len()
    }

    /// The group with this key, whatever its case if that leaves only one.
    pub(super) fn equal(&self, key: &Key) -> Result<Option<usize>, String> {
        if let Some(&group) = self.by_id.get(&key.id) {
            return Ok(Some(group));
        }
        match *if key.point == Point::Nowhere { self.case_blind(key) } else { &[] } {
            [first, second, ..] => {
                Err(ambiguity(&key.id, &self.key(first).id, &self.key(second).id))
            }
            ref found => Ok(found.first().copied()),
        }
    }

    /// The group that differs from this key only by the rounding of one of them.
    pub(super) fn rounded(&self, key: &Key) -> Option<usize> {
        let (place, ordered) = (key.place(self.calendar)?, self.ordered());
        let after = ordered.partition_point(|other| other.0 < place);
        let distance = |&at: &usize| (ordered[at].0 - place).abs();
        let beside = after.saturating_sub(1)..ordered.len().min(after + 1);
        let nearest = beside.min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        let (there, group) = ordered[nearest];
        let neighbours = [nearest.checked_sub(1), Some(nearest + 1)].into_iter().flatten();
        let steps = neighbours.filter_map(|at| Some((ordered.get(at)?.0 - there).abs()));
        let alone =
            if matches!(key.point, Point::Number(_)) { there.abs().min(1.0) } else { 600.0 };
        let step = steps.reduce(f64::min).unwrap_or(alone);
        // A value halfway between two roundings belongs to either.
        let slack = key.slack.max(self.key(group).slack) * (1.0 + 1e-6);
        (key.is_on_the_scale_of(self.key(group))
            && distance(&nearest) <= slack.min(SHARE_OF_STEP * step))
        .then_some(group)
    }

    /// The only group within the day or month that this key names, as a mean stamped at noon.
    pub(super) fn within(&self, key: &Key, grain: Option<Grain>) -> Option<usize> {
        let mut found = self.during(key, grain);
        found.next().filter(|_| found.next().is_none())
    }

    /// Whether the day or month that this key names has several groups.
    pub(super) fn has_several_within(&self, key: &Key, grain: Option<Grain>) -> bool {
        self.during(key, grain).nth(1).is_some()
    }

    /// The groups within the day or month that this key names, if it names one.
    fn during(&self, key: &Key, grain: Option<Grain>) -> impl Iterator<Item = usize> {
        let (day, later) = match (key.point, grain, key.place(self.calendar)) {
            (Point::Date(day, _), Some(Grain::Day | Grain::Month), Some(place)) => {
                let ordered = self.ordered();
                (day, &ordered[ordered.partition_point(|other| other.0 < place)..])
            }
            _ => Default::default(),
        };
        let fields = if grain == Some(Grain::Day) { 3 } else { 2 };
        let is_within = move |&group: &usize| matches!(self.key(group).point, Point::Date(other, _) if other[..fields] == day[..fields]);
        later.iter().map(|placed| placed.1).take_while(is_within)
    }

    /// The nearest groups to either side of a place, or the one that is at it twice over.
    pub(super) fn around(&self, place: f64) -> Option<[Placed; 2]> {
        let ordered = self.ordered();
        let after = ordered.partition_point(|other| other.0 < place);
        let upper = *ordered.get(after)?;
        Some([if upper.0 == place { upper } else { ordered[after.checked_sub(1)?] }, upper])
    }

    pub(super) fn ordered(&self) -> &[Placed] {
        self.ordered.get_or_init(|| {
            let place = |group| Some((self.key(group).place(self.calendar)?, group));
            let mut ordered: Vec<_> = (0..self.groups.len()).filter_map(place).collect();
            ordered.sort_by(|a, b| a.0.total_cmp(&b.0));
            ordered
        })
    }

    fn case_blind(&self, key: &Key) -> &[usize] {
        let index = self.case_blind.get_or_init(|| {
            let mut index = HashMap::<_, Vec<_>>::new();
            for group in 0..self.groups.len() {
                index.entry(fold(&self.key(group).id)).or_default().push(group);
            }
            index
        });
        index.get(&fold(&key.id)).map_or(&[], Vec::as_slice)
    }
}

//! One axis of an array, and where the places of another array's axis lie on it.

use std::collections::HashSet;
use std::sync::Arc;

use super::coordinate::{Coordinate, Entries, meaning};
use super::pairing::{Pick, pair};
use super::rows::Keys;
use crate::error::quote;
use crate::numbers::Account;

pub(super) const BY_POSITION: &str = "or pair the values by position with `key = false`";

#[derive(Clone, Debug, Default)]
pub struct Axis {
    pub length: usize,
    pub name: Option<String>,
    pub coordinate: Option<Arc<Coordinate>>,
    /// What else names its places, as the names or the latitudes of stations.
    pub auxiliaries: Vec<Arc<Coordinate>>,
    pub choice: Choice,
}

/// How the places of an axis were chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Choice {
    #[default]
    Whole,
    /// With the first place that is kept.
    Index(usize),
    Where,
}

/// One of this array's coordinates, and the same of the values.
type Shared<'a> = (&'a Coordinate, &'a Coordinate);

impl Axis {
    pub(super) fn meaning(&self) -> Option<String> {
        self.name.as_deref().map(meaning)
    }

    /// CF's X, Y, Z or T.
    pub(super) fn direction(&self) -> Option<char> {
        let of = |meaning: String| match meaning.as_str() {
            "lon" | "x" => Some('X'),
            "lat" | "y" => Some('Y'),
            "time" => Some('T'),
            _ => None,
        };
        let own = |coordinate: &Arc<Coordinate>| coordinate.direction.or(of(coordinate.meaning()));
        let only = || if let [only] = &self.auxiliaries[..] { own(only) } else { None };
        self.coordinate.as_ref().and_then(own).or_else(|| of(self.meaning()?)).or_else(only)
    }

    pub(super) fn coordinates(&self) -> impl Iterator<Item = &Coordinate> + Clone {
        self.coordinate.iter().chain(&self.auxiliaries).map(Arc::as_ref)
    }

    /// Where each of `data`'s places stands on this axis, unless they are in step or unknown.
    pub(super) fn positions(
        &self,
        data: &Self,
        account: &mut Account,
    ) -> Result<Option<Vec<usize>>, String> {
        let main = self.coordinate.as_deref().zip(data.coordinate.as_deref());
        if main.is_none_or(|(own, theirs)| own.only_counts() || theirs.only_counts()) {
            match self.by_auxiliaries(data, account) {
                Some(Ok(positions)) => return Ok(positions),
                Some(Err(doubt)) => account.warnings.push(doubt),
                None => {}
            }
        }
        let Some((own, theirs)) = main else { return Ok(None) };
        let cause = match locate(&[(own, theirs)], account) {
            Ok(positions) => return Ok(positions),
            Err(cause) => cause,
        };
        // The headers of two tables may use other words for the same columns.
        if let (None, Entries::Texts(rows), Entries::Texts(wanted)) =
            (&self.name, &own.entries, &theirs.entries)
        {
            let moved = |(at, name): &(usize, &String)| {
                rows.get(*at) != Some(name) && !name.is_empty() && rows.contains(name)
            };
            return wanted.iter().enumerate().find(moved).map_or(Ok(None), |(_, name)| {
                let cause = "is in another column than in the values, and other headers differ";
                Err(format!("{} {cause}; give both the same headers, {BY_POSITION}", quote(name)))
            });
        }
        let (name, other) = (quote(&own.name), quote(&theirs.name));
        Err(format!(
            "its axis {name} differs from the values' {other}: {cause}. Name the axes in a `key` \
             of the values, cut both to the same places with `index`, {BY_POSITION}"
        ))
    }

    /// By a name that both have, or else by their numbers together. `None` if they share neither.
    /// An error is only a doubt: a model's stations may lie in the cells nearest to the real ones.
    pub(super) fn by_auxiliaries(
        &self,
        data: &Self,
        account: &mut Account,
    ) -> Option<Result<Option<Vec<usize>>, String>> {
        let (names, numbers): (Vec<_>, Vec<_>) =
            self.shared(data).into_iter().partition(|(own, _)| own.is_name());
        let places: Vec<_> =
            numbers.iter().copied().filter(|(own, _)| own.is_geographic()).collect();
        let mut doubt = None;
        for shared in names.chunks(1).chain([&numbers[..], &places]).filter(|set| !set.is_empty()) {
            // What two of the values have alike does not tell which row is whose.
            let is_repeated = |rows: &Vec<usize>| HashSet::<_>::from_iter(rows).len() < rows.len();
            let located = locate(shared, account).and_then(|found| {
                match found.as_ref().is_some_and(is_repeated) {
                    true => Err("several of the values have the same".into()),
                    false => Ok(found),
                }
            });
            match located {
                Ok(positions) => return Some(Ok(positions)),
                Err(cause) => doubt.get_or_insert_with(|| {
                    // The remedies for keys do not apply.
                    let cause = cause.split(';').next().unwrap_or_default();
                    format!(
                        "it is paired by position, though its {} differs from that of the values: \
                         {cause}. Name what pairs them in a `key`, or confirm it with `key = false`",
                        quote(&shared[0].0.name)
                    )
                }),
            };
        }
        doubt.map(Err)
    }

    /// The coordinates that both have, but for those that only count.
    fn shared<'a>(&'a self, data: &'a Self) -> Vec<Shared<'a>> {
        let telling = |axis: &'a Self| {
            let main = axis.coordinate.iter().filter(|main| !main.only_counts());
            main.chain(&axis.auxiliaries).map(Arc::as_ref).collect::<Vec<_>>()
        };
        let (own, theirs) = (telling(self), telling(data));
        let partner = |own: &&'a Coordinate| {
            theirs.iter().find(|theirs| own.is_same_quantity(theirs)).map(|theirs| (*own, *theirs))
        };
        let mut shared: Vec<_> = own.iter().filter_map(partner).collect();
        if !shared.iter().any(|(own, _)| own.is_name()) {
            let name = |all: &[&'a Coordinate]| all.iter().copied().find(|one| one.is_name());
            shared.extend(name(&own).zip(name(&theirs)));
        }
        shared
    }

    /// Of two axes of length 1: refuses, or warns of, places that differ.
    pub(super) fn check_place(&self, data: &Self, account: &mut Account) -> Result<(), String> {
        use Choice::*;
        let main = self.coordinate.as_deref().zip(data.coordinate.as_deref());
        let main = main.filter(|(own, theirs)| own.is_same_quantity(theirs) || self.is_like(data));
        let is_main = |own| main.is_some_and(|main| std::ptr::eq(main.0, own));
        let is_same = |&(own, theirs): &Shared| {
            own.is_same_quantity(theirs)
                || self.is_like(data)
                || [own, theirs].iter().any(|one| one.quantity == Some("id"))
        };
        let mut shared = main.into_iter().chain(self.shared(data).into_iter().filter(is_same));
        let differs = |shared: &Shared| locate(&[*shared], &mut Account::default()).is_err();
        let Some((own, theirs)) = shared.find(differs) else { return Ok(()) };
        let (name, here, there) = (quote(&own.name), own.first_label(), theirs.first_label());
        let is_slip = match (self.choice, data.choice) {
            (Where, Where | Whole) => return Ok(()),
            (Index(one), Index(other)) => one == other,
            (Index(_), Where) | (Where, Index(_)) => true,
            _ => false,
        };
        // The last time of a run to a steady state is not that of the data.
        if is_slip && is_main(own) && !own.is_time() {
            return Err(format!(
                "it keeps the {name} {here}, but the values keep {there}; select both by coordinate \
                 with `where`, {BY_POSITION}"
            ));
        }
        account.warnings.push(format!(
            "it is at the {name} {here}, but the values are at {there}. If that is meant, name the \
             places with `where`, {BY_POSITION}"
        ));
        Ok(())
    }

    fn is_like(&self, other: &Self) -> bool {
        (self.name.is_some() && self.meaning() == other.meaning())
            || (self.direction().is_some() && self.direction() == other.direction())
    }
}

/// The place of each of the values on these coordinates, or `None` if they are in step.
fn locate(shared: &[Shared], account: &mut Account) -> Result<Option<Vec<usize>>, String> {
    if shared.iter().all(|(own, theirs)| own.is_stored_as(theirs)) {
        return Ok(None);
    }
    let (mut rows, mut wanted) = (Vec::new(), Vec::new());
    for (own, theirs) in shared {
        let keys =
            |coordinate: &Coordinate| coordinate.keys(None).map_err(|cause| cause.to_string());
        rows.push(keys(own)?);
        wanted.push(keys(theirs)?);
    }
    let (rows, wanted) = (Keys::whole(rows), Keys::whole(wanted));
    if wanted.are_in_step(&rows) {
        return Ok(None);
    }
    let mut remarks = Account::default();
    let paired = pair(&wanted, &vec![true; wanted.len()], &rows, None, &mut remarks)?;
    account.facts.extend(remarks.facts);
    account.warnings.extend(remarks.warnings);
    let row = |pick| if let Pick::Row(row) = pick { row } else { 0 };
    Ok(Some(paired.picks.into_iter().map(row).collect()))
}

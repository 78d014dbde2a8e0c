//! Which of a case's groups get a table of their own, so that the config stays short.

use std::collections::{HashMap, HashSet};
use std::hash::Hash;

use indexmap::IndexMap;

const MOST_GROUPS: usize = 20;
/// The table of the groups that have none.
pub const OTHER: &str = "other";

/// The largest groups, from the group of each member. Groups of one size stay or go together.
pub fn largest<'a>(members: impl Iterator<Item = &'a str>) -> HashSet<&'a str> {
    let mut sizes = HashMap::<_, usize>::new();
    members.for_each(|group| *sizes.entry(group).or_default() += 1);
    let mut ranked: Vec<usize> = sizes.values().copied().collect();
    ranked.sort_by(|a, b| b.cmp(a));
    let too_small = ranked.get(MOST_GROUPS).copied().unwrap_or(0);
    sizes.into_iter().filter(|(_, size)| *size > too_small).map(|(group, _)| group).collect()
}

/// What the names of several groups start with, as `well` for `well_1` and `well_2`, or else [`OTHER`].
pub fn joint_name<'a>(groups: impl Iterator<Item = &'a str>) -> &'a str {
    let stem = |group: &'a str| group.trim_end_matches(|c: char| c.is_ascii_digit() || c == '_');
    let stems: HashSet<_> = groups.map(stem).collect();
    stems.iter().find(|stem| stems.len() == 1 && !stem.is_empty()).map_or(OTHER, |stem| stem)
}

/// The items of each key, all in the order in which they come.
pub fn gather<K: Hash + Eq, T>(items: impl Iterator<Item = (K, T)>) -> IndexMap<K, Vec<T>> {
    let mut gathered = IndexMap::<_, Vec<_>>::new();
    items.for_each(|(key, item)| gathered.entry(key).or_default().push(item));
    gathered
}

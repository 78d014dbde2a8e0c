//! The names of a run's numbers, so that each record need not repeat them.

use std::ops::Range;

use indexmap::IndexMap;
use kalinv_core::Problem;
use kalinv_protocol::Value;
use serde::{Deserialize, Serialize};

use crate::config::{Derived, Experiment, Layout};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Names {
    /// In the order of a request.
    parameters: IndexMap<String, Slot>,
    /// The length of each observation's output.
    outputs: IndexMap<String, usize>,
    /// Where each of those starts among the problem's outputs. Empty if they lie end to end from 0.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    starts: Vec<usize>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Slot {
    Fixed(Value),
    Scalar,
    Vector(usize),
    Derived(Derived),
}

impl Names {
    pub fn new(problem: &Problem, layout: &Layout) -> Self {
        let fixed = layout.fixed();
        let derived: IndexMap<_, _> = layout.derived().collect();
        let slot = |(name, value): (String, Value)| {
            let slot = match value {
                _ if derived.contains_key(&name) => Slot::Derived(derived[&name].clone()),
                value if fixed.contains_key(&name) => Slot::Fixed(value),
                Value::Vector(values) => Slot::Vector(values.len()),
                _ => Slot::Scalar,
            };
            (name, slot)
        };
        let observations = problem.observations().iter();
        Self {
            parameters: layout.values(problem, problem.start()).into_iter().map(slot).collect(),
            outputs: observations
                .map(|data| (data.name().to_owned(), data.values().len()))
                .collect(),
            starts: Vec::new(),
        }
    }

    /// With the outputs under the names that the model gives them.
    pub fn of_experiment(problem: &Problem, experiment: &Experiment) -> Self {
        let outputs = experiment.wanted.iter().map(|own| (own.name.clone(), own.observed.len()));
        let is_whole = experiment.outputs() == problem.outputs();
        let starts = experiment.slots.iter().map(|slot| slot.outputs.start).filter(|_| !is_whole);
        Self {
            outputs: outputs.collect(),
            starts: starts.collect(),
            ..Self::new(problem, &experiment.layout)
        }
    }

    /// Copies a run's outputs to their places among the problem's.
    pub fn place(&self, mut own: &[f64], all: &mut [f64]) -> Option<()> {
        for (_, range) in self.ranges() {
            let values = own.split_off(..range.len())?;
            all.get_mut(range)?.copy_from_slice(values);
        }
        Some(())
    }

    /// Each observation's output, with its place among the problem's.
    pub fn ranges(&self) -> impl Iterator<Item = (&String, Range<usize>)> {
        self.outputs.iter().enumerate().scan(0, |end, (index, (name, length))| {
            let start = self.starts.get(index).copied().unwrap_or(*end);
            *end = start + length;
            Some((name, start..*end))
        })
    }

    /// The parameters that only one has, or whose size, role, fixed value or expression differs.
    pub fn given_otherwise<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a String> {
        let (own, theirs) = (&self.parameters, &other.parameters);
        let names = own.keys().chain(theirs.keys().filter(|name| !own.contains_key(*name)));
        names.filter(|name| own.get(*name) != theirs.get(*name))
    }

    /// Every parameter as the model got it, from the calibrated values in turn.
    pub fn parameters(&self, calibrated: Vec<f64>) -> IndexMap<String, Value> {
        let mut values = calibrated.into_iter();
        let named = self.parameters.iter().filter_map(|(name, slot)| {
            let value = match slot {
                Slot::Fixed(value) => value.clone(),
                Slot::Scalar => Value::Number(values.next()?),
                Slot::Vector(size) => Value::Vector(values.by_ref().take(*size).collect()),
                Slot::Derived(_) => Value::Number(f64::NAN),
            };
            Some((name.clone(), value))
        });
        let mut named = named.collect();
        let derived = self.parameters.iter().filter_map(|(name, slot)| match slot {
            Slot::Derived(derived) => Some((name, derived)),
            _ => None,
        });
        Derived::fill(&mut named, derived);
        named
    }

    /// The name and length of each observation's output.
    pub fn outputs(&self) -> impl Iterator<Item = (&String, usize)> {
        self.outputs.iter().map(|(name, length)| (name, *length))
    }
}

//! A parameter that an `expression` computes from others.

use indexmap::IndexMap;
use kalinv_core::value_name;
use kalinv_protocol::Value;
use serde::{Deserialize, Serialize};

use super::formula::{Step, evaluate};
use crate::config::key::Key;

/// An expression whose names are resolved. A folder stores it, and so needs no config to be read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Derived {
    /// As it was written. Of a list, the first and a count of the rest.
    pub expression: String,
    /// `None` for a scalar.
    pub size: Option<usize>,
    /// Of its values, or none.
    pub names: Vec<String>,
    pub(super) steps: Vec<Step>,
    pub(super) operands: Vec<Operand>,
    /// More than that of any derived parameter among its operands.
    pub(super) depth: usize,
    /// In place of `steps` and `operands`, where each value has an expression of its own.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub(super) each: Vec<Formula>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Formula {
    pub text: String,
    pub steps: Vec<Step>,
    pub operands: Vec<Operand>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Operand {
    pub name: String,
    /// The one value that is used, which is 0 of a scalar. `None` pairs a vector element by element.
    pub element: Option<usize>,
}

impl Operand {
    /// The index of its value that goes into the result's value at `index`.
    pub fn index_for(&self, index: usize) -> usize {
        self.element.unwrap_or(index)
    }
}

/// NaN if there is no such value.
pub(super) fn element(value: Option<&Value>, index: usize) -> f64 {
    match value {
        Some(&Value::Integer(whole)) => whole as f64,
        Some(&Value::Number(number)) => number,
        Some(Value::Vector(values)) => values.get(index).copied().unwrap_or(f64::NAN),
        _ => f64::NAN,
    }
}

impl Derived {
    /// The number of its values.
    pub fn count(&self) -> usize {
        self.size.unwrap_or(1)
    }

    /// `name` is its own.
    pub fn value_name(&self, name: &str, index: usize) -> String {
        value_name(name, self.size.map(|_| index), &self.names)
    }

    /// The expression of one value.
    pub fn expression_at(&self, index: usize) -> &str {
        self.each.get(index).map_or(&self.expression, |own| &own.text)
    }

    pub(super) fn formula_at(&self, index: usize) -> (&[Step], &[Operand]) {
        self.each
            .get(index)
            .map_or((&self.steps, &self.operands), |own| (&own.steps, &own.operands))
    }

    pub(super) fn all_operands(&self) -> impl Iterator<Item = &Operand> {
        self.operands.iter().chain(self.each.iter().flat_map(|own| &own.operands))
    }

    /// Computes each from the other `values`, into its own place among them.
    pub fn fill<'a>(
        values: &mut IndexMap<String, Value>,
        derived: impl Iterator<Item = (&'a String, &'a Self)>,
    ) {
        let mut derived: Vec<_> = derived.collect();
        derived.sort_by_key(|(_, derived)| derived.depth);
        for (name, derived) in derived {
            // Looked up once, since a vector may have millions of values.
            let shared: Vec<_> = derived.operands.iter().map(|one| values.get(&one.name)).collect();
            let at = |index: usize| {
                let (steps, operands) = derived.formula_at(index);
                evaluate(steps, |place| {
                    let operand = &operands[place];
                    let value =
                        shared.get(place).copied().unwrap_or_else(|| values.get(&operand.name));
                    element(value, operand.index_for(index))
                })
            };
            let value = match derived.size {
                Some(size) => Value::Vector((0..size).map(at).collect()),
                None => Value::Number(at(0)),
            };
            values.insert(name.clone(), value);
        }
    }

    /// Its key and the reason, if one of its values is not finite.
    pub(super) fn fault(
        &self,
        name: &str,
        values: &IndexMap<String, Value>,
    ) -> Option<(Key, String)> {
        const LISTED: usize = 6;
        let own = values.get(name);
        let index = (0..self.count()).find(|&index| !element(own, index).is_finite())?;
        let operands = self.formula_at(index).1.iter().take(LISTED).map(|operand| {
            let (value, at) = (values.get(&operand.name), operand.index_for(index));
            let place = matches!(value, Some(Value::Vector(_))).then_some(at);
            format!(", {} = {:?}", value_name(&operand.name, place, &[]), element(value, at))
        });
        let reason = format!(
            "{} = {:.200} is {}{}",
            self.value_name(name, index),
            self.expression_at(index),
            element(own, index),
            operands.collect::<String>().replacen(", ", ", where ", 1)
        );
        Some((Key::new("parameters").join(name).join("expression"), reason))
    }
}

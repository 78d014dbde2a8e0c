//! Calibrated, fixed and derived parameters together, as the model gets them.

use indexmap::IndexMap;
use kalinv_core::Problem;
use kalinv_protocol::Value;
use serde::{Deserialize, Serialize};

use super::Derived;
use crate::config::key::Key;

/// Every parameter in the config's order.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Layout(pub(super) IndexMap<String, Role>);

/// Stored as nothing, a value, or a map.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub(super) enum Role {
    Calibrated,
    Fixed(Value),
    Derived(Derived),
}

impl Layout {
    /// The parameters of a request for a latent point.
    pub fn values(&self, problem: &Problem, latent: &[f64]) -> IndexMap<String, Value> {
        let mut physical = problem.physical(latent).into_iter();
        let mut calibrated = problem.parameters().iter().map(|parameter| {
            let values: Vec<f64> = physical.by_ref().take(parameter.priors().len()).collect();
            if parameter.is_scalar() { Value::Number(values[0]) } else { Value::Vector(values) }
        });
        let known = self.0.iter().filter_map(|(name, role)| {
            let value = match role {
                Role::Calibrated => calibrated.next()?,
                Role::Fixed(value) => value.clone(),
                Role::Derived(_) => Value::Number(f64::NAN),
            };
            Some((name.clone(), value))
        });
        let mut values = known.collect();
        Derived::fill(&mut values, self.derived());
        values
    }

    pub fn fixed(&self) -> IndexMap<String, Value> {
        let fixed = self.0.iter().filter_map(|(name, role)| match role {
            Role::Fixed(value) => Some((name.clone(), value.clone())),
            _ => None,
        });
        fixed.collect()
    }

    /// Gives a fixed parameter another value, or adds one. The error says why it cannot have this one.
    pub(crate) fn fix(&mut self, name: &str, value: Value, has_names: bool) -> Result<(), String> {
        let size =
            |value: &Value| if let Value::Vector(all) = value { Some(all.len()) } else { None };
        match self.0.get(name) {
            Some(Role::Calibrated | Role::Derived(_)) => {
                return Err(format!(
                    "all experiments share `{name}`, since it is calibrated or computed. Set a fixed parameter instead, which the model or an `expression` combines with it"
                ));
            }
            Some(Role::Fixed(own))
                if size(own) != size(&value) && (has_names || self.is_operand(name)) =>
            {
                return Err(format!(
                    "has another number of values than [parameters.{name}], which has `names` or is used in an `expression`; give as many"
                ));
            }
            _ => {}
        }
        self.0.insert(name.to_owned(), Role::Fixed(value));
        Ok(())
    }

    /// With the fixed values in which an `experiment` differs from its config's `top`.
    #[must_use]
    pub fn with_fixed_of(&self, experiment: &Self, top: &Self) -> Self {
        let (mut layout, shared) = (self.clone(), top.fixed());
        for (name, value) in experiment.fixed() {
            if shared.get(&name) != Some(&value) {
                // What cannot be set was no part of the calibration.
                let _ = layout.fix(&name, value, false);
            }
        }
        layout
    }

    pub fn derived(&self) -> impl Iterator<Item = (&String, &Derived)> {
        self.0.iter().filter_map(|(name, role)| match role {
            Role::Derived(derived) => Some((name, derived)),
            _ => None,
        })
    }

    /// Whether an expression uses this parameter.
    pub fn is_operand(&self, name: &str) -> bool {
        self.derived().flat_map(|(_, derived)| derived.all_operands()).any(|used| used.name == name)
    }

    /// The first expression that is not finite at a latent point, and why.
    pub(crate) fn fault(&self, problem: &Problem, latent: &[f64]) -> Option<(Key, String)> {
        self.derived().next()?;
        let values = self.values(problem, latent);
        let faults = self
            .derived()
            .filter_map(|(name, derived)| Some((derived.depth, derived.fault(name, &values)?)));
        faults.min_by_key(|(depth, _)| *depth).map(|(_, fault)| fault)
    }
}

//! Fixed and calibrated parameters together, as the model gets them.

use indexmap::IndexMap;
use kalinv_core::Problem;
use kalinv_protocol::Value;
use serde::{Deserialize, Serialize};

/// Every parameter's name in the config's order, with the value of each fixed one.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Layout(pub(super) IndexMap<String, Option<Value>>);

impl Layout {
    /// The parameters of a request for a latent point.
    pub fn values(&self, problem: &Problem, latent: &[f64]) -> IndexMap<String, Value> {
        let mut physical = problem.physical(latent).into_iter();
        let mut calibrated = problem.parameters().iter().map(|parameter| {
            let values: Vec<f64> = physical.by_ref().take(parameter.priors().len()).collect();
            if parameter.is_scalar() { Value::Number(values[0]) } else { Value::Vector(values) }
        });
        self.0
            .iter()
            .filter_map(|(name, fixed)| {
                Some((name.clone(), fixed.clone().or_else(|| calibrated.next())?))
            })
            .collect()
    }

    pub fn fixed(&self) -> IndexMap<String, Value> {
        self.0.iter().filter_map(|(name, fixed)| Some((name.clone(), fixed.clone()?))).collect()
    }
}

//! An earlier run, kept so that it can be compared with later ones.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::origin::Origin;
use crate::method::Context;

/// A point that has been run. It keeps the run's departures, since the weights may change.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Landmark {
    point: DVector<f64>,
    departures: DVector<f64>,
}

impl Landmark {
    pub fn new(context: &Context, point: DVector<f64>, mut residual: DVector<f64>) -> Self {
        if let Some(learner) = &*context.learner() {
            learner.unweigh(context.problem, residual.as_mut_slice());
        }
        Self { point, departures: residual }
    }

    /// The step that leads to it, and its residual under the present weights.
    pub fn seen_from(mut self, context: &Context, origin: &Origin) -> (DVector<f64>, DVector<f64>) {
        if let Some(learner) = &*context.learner() {
            learner.weigh(context.problem, self.departures.as_mut_slice());
        }
        ((self.point - &origin.interior.mean).component_div(&origin.scales), self.departures)
    }
}

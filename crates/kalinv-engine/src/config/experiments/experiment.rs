//! One of the runs that are made at each point.

use std::ops::Range;

use kalinv_core::Problem;
use kalinv_data::{Predicted, Wanted};
use kalinv_exec::Models;
use kalinv_protocol::{PROTOCOL, Request};

use super::ExperimentName;
use crate::config::model::ModelSetup;
use crate::config::{Definition, Layout};

/// A config without `[experiments]` has one, which has no name.
#[derive(Debug)]
pub struct Experiment {
    pub name: Option<ExperimentName>,
    /// With its own fixed values.
    pub layout: Layout,
    /// Under the names that the model gives them, as are `predicted`.
    pub wanted: Vec<Wanted>,
    /// For a calibration of format 1: how a run is read if `wanted` refuses it.
    pub lenient_wanted: Option<Vec<Wanted>>,
    /// One for each of `wanted`.
    pub slots: Vec<Slot>,
    pub predicted: Vec<Predicted>,
    pub models: Models<ModelSetup>,
    /// Which of [`Setup::launches`](crate::config::Setup::launches) starts its runs.
    pub variant: usize,
    /// The part of the model's definition that makes its runs.
    pub definition: Definition,
}

/// Where an output's values go in the problem.
#[derive(Clone, Debug, Default)]
pub struct Slot {
    /// The place of its observation.
    pub observation: usize,
    /// Its values among those of that observation: all, unless experiments share their noise.
    pub within: Range<usize>,
    /// The same among those of all observations.
    pub outputs: Range<usize>,
    /// Whether its observation is one number, and not a list of one.
    pub is_scalar: bool,
}

impl Experiment {
    /// A request for a latent point, with the run's own numbers still to be filled in.
    pub fn request_at(&self, problem: &Problem, latent: &[f64]) -> Request {
        request_at(self.name, &self.layout, problem, latent)
    }

    /// Without any it is run only for its forecasts, and its failure costs no point.
    pub fn has_data(&self) -> bool {
        !self.slots.is_empty()
    }

    /// The number of values of its observations.
    pub fn outputs(&self) -> usize {
        self.slots.iter().map(|slot| slot.outputs.len()).sum()
    }

    /// Copies what it has for each of its outputs, `width` numbers each, to their places in `all`.
    pub fn place(&self, mut own: &[f64], width: usize, all: &mut [f64]) {
        for Slot { outputs, .. } in &self.slots {
            let Some(values) = own.split_off(..outputs.len() * width) else { return };
            all[outputs.start * width..outputs.end * width].copy_from_slice(values);
        }
    }

    /// What results call one of its outputs.
    pub fn qualified(&self, output: &str) -> String {
        qualified(self.name, output)
    }
}

pub(super) fn qualified(experiment: Option<ExperimentName>, output: &str) -> String {
    experiment.map_or_else(|| output.to_owned(), |name| format!("{name}.{output}"))
}

pub(super) fn request_at(
    name: Option<ExperimentName>,
    layout: &Layout,
    problem: &Problem,
    latent: &[f64],
) -> Request {
    let mut request = Request::default();
    request.protocol = PROTOCOL;
    request.iteration = 1;
    request.experiment = name.map(|name| name.to_string());
    request.parameters = layout.values(problem, latent);
    request
}

//! A config with every file read and every value checked.

use std::sync::Mutex;

use kalinv_core::{Inversion, Problem, Settings};
use kalinv_data::{Predicted, Wanted};
use kalinv_exec::Models;
use kalinv_protocol::{PROTOCOL, Request};

use super::definition::Definition;
use super::document::{Document, Part};
use super::executor::ExecutorChoice;
use super::invocation::Invocation;
use super::key::Key;
use super::loader::{Loader, Remarks, Rules};
use super::method::Coordinates;
use super::model::ModelSetup;
use super::parameters::Layout;
use super::root::Keep;
use super::staging::Sample;
use super::stop::Limits;
use super::{limits, observations, parameters, predictions};
use crate::error::{Error, Result};

#[derive(Debug)]
pub struct Setup {
    pub invocation: Invocation,
    pub problem: Problem,
    pub settings: Settings,
    pub layout: Layout,
    pub wanted: Vec<Wanted>,
    pub predicted: Vec<Predicted>,
    /// For a calibration of format 1: how a run is read if `wanted` refuses it.
    pub lenient_wanted: Option<Vec<Wanted>>,
    /// The doubts about outputs that have been logged.
    pub(crate) output_warnings: Mutex<Vec<String>>,
    pub remarks: Remarks,
    pub models: Models<ModelSetup>,
    pub limits: Limits,
    pub keep: Keep,
    pub executor: ExecutorChoice,
    /// What a resume must find unchanged.
    pub definition: Definition,
    /// What a resume logs the changes of.
    pub model_definition: Definition,
}

impl Setup {
    /// Also gives the inversion at its start, since starting it is what checks the method.
    pub fn load(invocation: Invocation) -> Result<(Self, Inversion)> {
        Self::load_under(invocation, Rules::Current)
    }

    pub fn load_under(invocation: Invocation, rules: Rules) -> Result<(Self, Inversion)> {
        let parts = Part::read_all(&invocation)?;
        let document = Document::new(&parts)?;
        let config = document.config()?;
        let base = invocation.base()?;
        let loader = Loader::new(&document, &base, rules);

        let limits = config.stop.resolve(&loader, config.method.name())?;
        let executor = config.executor.resolve(&loader, invocation.overrides.jobs)?;
        let parameters = parameters::resolve(&config.parameters, &loader)?;
        let observations = observations::resolve(&config.observations, &loader)?;
        let problem = Problem::new(parameters.calibrated, observations.data)
            .map_err(|error| loader.refusal(&Key::default(), error))?;
        let (layout, wanted) = (parameters.layout, observations.wanted);
        if let Some((key, reason)) = layout.fault(&problem, problem.start()) {
            let message = format!(
                "must be finite at the start, but {reason}. Change it, or the `start` or bounds of what it uses"
            );
            return Err(loader.error(&key, message));
        }
        let request = request_at(&layout, &problem, problem.start());
        let sample = Sample { request, names: parameters.names };
        let predicted =
            predictions::resolve(&config.predictions, &Key::default(), &wanted, &loader)?;
        let keyed = |table, output: &Wanted| (Key::new(table).join(&output.name), output.clone());
        let outputs: Vec<_> = (wanted.iter().map(|output| keyed("observations", output)))
            .chain(predicted.iter().map(|own| keyed("predictions", &own.output)))
            .collect();
        let models = config.model.resolve(&loader, &outputs, &sample)?;

        let coordinates = Coordinates {
            parameters: parameters.coordinates,
            observations: observations.coordinates,
        };
        let mut settings = config.method.resolve(&loader, &problem, &coordinates, &limits)?;
        settings.seed = config.seed;
        settings.bi_fidelity = config.model.bi_fidelity();
        settings.discrepancy = config.stop.discrepancy;
        if let Some((name, _)) = layout.derived().next().filter(|_| settings.jacobian) {
            let message = format!(
                "the model's derivatives would miss what acts through the expression of `{name}`. Remove `jacobian`, or compute `{name}` in the model"
            );
            return Err(loader.error(&Key::new("method").join("jacobian"), message));
        }
        limits::check_method(&loader, &problem, &settings)?;
        let inversion = Inversion::new(&problem, settings.clone())
            .map_err(|error| method_refusal(&loader, error))?;

        let first_batch = inversion.ask().len() as u64;
        if limits.max_model_runs.is_some_and(|most| most < first_batch) {
            return Err(loader.error(
                &Key::new("stop").join("max_model_runs"),
                format!("the first batch alone is {first_batch} runs; allow at least that many"),
            ));
        }

        let (contents, remarks) = loader.finish();
        let definition = Definition::of_problem(document.tree(), &contents, &settings);
        let model_definition = Definition::of_model(document.tree(), &base);
        let keep = config.keep;
        Ok((
            Self {
                invocation,
                problem,
                settings,
                layout,
                wanted,
                predicted,
                lenient_wanted: None,
                output_warnings: Mutex::default(),
                remarks,
                models,
                limits,
                keep,
                executor,
                definition,
                model_definition,
            },
            inversion,
        ))
    }

    /// A request for a latent point, with the run's own numbers still to be filled in.
    pub fn request_at(&self, latent: &[f64]) -> Request {
        request_at(&self.layout, &self.problem, latent)
    }

    /// The models as an executor takes them.
    pub fn launches(&self) -> Result<Models> {
        let launch = |setup: &ModelSetup| {
            setup.model.clone().ok_or_else(|| {
                Error::Input(format!(
                    "{}: [model] has no command. Add one such as command = [\"python3\", \"model.py\"], or launch the runs yourself with `kalinv ask`",
                    self.invocation.config.display()
                ))
            })
        };
        Ok(Models {
            high: launch(&self.models.high)?,
            low: self.models.low.as_ref().map(launch).transpose()?,
        })
    }
}

fn request_at(layout: &Layout, problem: &Problem, latent: &[f64]) -> Request {
    let mut request = Request::default();
    request.protocol = PROTOCOL;
    request.iteration = 1;
    request.parameters = layout.values(problem, latent);
    request
}

/// A few of the method's settings are written outside `[method]`.
fn method_refusal(loader: &Loader, error: kalinv_core::Error) -> Error {
    let elsewhere = match &error {
        kalinv_core::Error::Invalid { key, .. } => match *key {
            "discrepancy" => Some(Key::new("stop").join(key)),
            "max_iterations" | "transport_steps" => Some(Key::new("stop").join("max_iterations")),
            "bi_fidelity" | "low_fidelity" => Some(Key::new("model").join("low_fidelity")),
            "anchor" => Some(Key::new("model").join("low_fidelity").join(key)),
            "prior" | "start" | "start_sd" => Some(Key::new("method").join("name")),
            _ => None,
        },
        _ => None,
    };
    match elsewhere {
        Some(key) => loader.error(&key, error),
        None => loader.refusal(&Key::new("method"), error),
    }
}

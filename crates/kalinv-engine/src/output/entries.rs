//! The entries of result.json for each parameter, noise value and observation.

use indexmap::IndexMap;
use kalinv_core::{EstimatedNoise, Fit, Problem, Summary};
use kalinv_protocol::Value;
use serde::Serialize;

use crate::config::Layout;

#[derive(Debug, Serialize)]
pub struct ObservationResult {
    pub used: usize,
    pub missing: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub censored: Option<usize>,
    pub misfit: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub explained: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shrinkage: Option<f64>,
}

#[derive(Debug, Serialize)]
pub(super) struct ParameterResult {
    #[serde(skip_serializing_if = "Option::is_none")]
    expression: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
    estimate: Value,
    mean: Value,
    sd: Value,
    quantiles: IndexMap<&'static str, Value>,
}

/// By observation, and then by key.
pub(super) type NoiseResults = IndexMap<String, IndexMap<String, ParameterResult>>;

impl ParameterResult {
    pub fn new(summary: &Summary, is_scalar: bool) -> Self {
        let value = |values: &Vec<f64>| {
            if is_scalar { Value::Number(values[0]) } else { Value::Vector(values.clone()) }
        };
        let quantiles =
            ["0.025", "0.5", "0.975"].into_iter().zip(summary.quantiles.iter().map(value));
        Self {
            expression: None,
            names: Vec::new(),
            estimate: value(&summary.estimate),
            mean: value(&summary.mean),
            sd: value(&summary.sd),
            quantiles: quantiles.collect(),
        }
    }
}

pub(super) fn parameter_results(
    problem: &Problem,
    layout: &Layout,
    summaries: &[Summary],
) -> IndexMap<String, ParameterResult> {
    let calibrated =
        problem.parameters().iter().map(|one| (one.name(), one.is_scalar(), one.names(), None));
    let derived = layout.derived().map(|(name, one)| {
        (name.as_str(), one.size.is_none(), &one.names[..], Some(one.expression.clone()))
    });
    let results = calibrated.chain(derived).zip(summaries).map(|(parameter, summary)| {
        let (name, is_scalar, names, expression) = parameter;
        let numbers = ParameterResult::new(summary, is_scalar);
        (name.to_owned(), ParameterResult { expression, names: names.to_vec(), ..numbers })
    });
    results.collect()
}

pub(super) fn noise_results(values: &[EstimatedNoise]) -> NoiseResults {
    let mut results = NoiseResults::new();
    for value in values {
        let own = results.entry(value.observation.clone()).or_default();
        own.insert(value.key.clone(), ParameterResult::new(&value.summary, true));
    }
    results
}

pub(super) fn observation_results(
    problem: &Problem,
    fit: Option<&Fit>,
) -> IndexMap<String, ObservationResult> {
    let mut rest = fit.map(|fit| fit.residual.as_slice());
    let mut explained = fit.map_or_else(Vec::new, |fit| fit.explained(problem)).into_iter();
    let results = problem.observations().iter().map(|observation| {
        let used = observation.observed();
        let own = rest.as_mut().and_then(|rest| rest.split_off(..used)).filter(|_| used > 0);
        let sides = observation.censoring().iter();
        let censored = sides.filter(|side| **side != kalinv_core::Censoring::Exact).count();
        let result = ObservationResult {
            used,
            missing: observation.values().len() - used,
            censored: (censored > 0).then_some(censored),
            misfit: own.map(|own| own.iter().map(|value| value * value).sum::<f64>() / used as f64),
            explained: explained.next().flatten(),
            shrinkage: observation.shrinkage(),
        };
        (observation.name().to_owned(), result)
    });
    results.collect()
}

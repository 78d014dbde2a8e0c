//! Forecasts in result.json and in a table.

use indexmap::IndexMap;
use kalinv_core::{Doubt, Influence};
use serde::Serialize;

use super::entries::ParameterResult;
use super::summary::value_rows;
use crate::store::{NamedForecast, StoredForecasts};

/// A table shows this many forecasts.
const LISTED: usize = 24;
/// A parameter with a smaller share of a forecast's variance is not named beside it.
const NAMED_SHARE: f64 = 0.1;

pub(super) type ForecastResults = IndexMap<String, ForecastResult>;

#[derive(Debug, Serialize)]
pub(super) struct ForecastResult {
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    indices: Option<Vec<usize>>,
    #[serde(flatten)]
    figures: ParameterResult,
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    corrected: bool,
    /// The places in its lists that each doubt is about.
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    doubts: IndexMap<Doubt, Vec<usize>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    influence: Option<InfluenceResult>,
}

#[derive(Debug, Serialize)]
struct InfluenceResult {
    parameters: IndexMap<String, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    prior: Option<f64>,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    observations: IndexMap<String, Widening>,
}

#[derive(Debug, Serialize)]
struct Widening {
    without: f64,
    alone: f64,
}

pub(super) fn forecast_results(stored: &StoredForecasts) -> ForecastResults {
    let result = |own: &NamedForecast| {
        let mut figures = ParameterResult::new(&own.forecast.summary, !own.is_list);
        let (key, names) = own.labels.clone().unzip();
        figures.names = names.unwrap_or_default();
        let mut doubts = IndexMap::<_, Vec<_>>::new();
        for (value, doubt) in own.forecast.doubts.iter().enumerate() {
            doubt.inspect(|doubt| doubts.entry(*doubt).or_default().push(value));
        }
        let influence = own.forecast.influence.as_ref().map(InfluenceResult::new);
        let (indices, corrected) = (own.indices.clone(), stored.is_corrected);
        (own.name.clone(), ForecastResult { key, indices, figures, corrected, doubts, influence })
    };
    stored.all.iter().map(result).collect()
}

impl InfluenceResult {
    fn new(influence: &Influence) -> Self {
        let observations = influence.observations.iter().cloned();
        Self {
            parameters: influence.parameters.iter().cloned().collect(),
            prior: influence.prior,
            observations: observations
                .map(|(name, without, alone)| (name, Widening { without, alone }))
                .collect(),
        }
    }
}

/// A table, header first. `what` heads the names.
pub fn rows(what: &str, forecasts: &[NamedForecast]) -> Vec<Vec<String>> {
    let header = [what, "estimate", "sd", "95% interval", "spread mostly from"];
    let mut rows = vec![header.map(String::from).to_vec()];
    for own in forecasts.iter().take(LISTED) {
        let shares = own.forecast.influence.iter().flat_map(|influence| &influence.parameters);
        let chief = shares.take(3).filter(|(_, share)| *share >= NAMED_SHARE);
        let chief: Vec<_> =
            chief.map(|(name, share)| format!("{name} {:.0}%", 100.0 * share)).collect();
        rows.extend(value_rows(&own.forecast.summary, |value| {
            (own.value_name(value), if value == 0 { chief.join(", ") } else { String::new() })
        }));
    }
    if forecasts.len() > LISTED {
        rows.push(vec![format!("({} more)", forecasts.len() - LISTED)]);
    }
    rows
}

/// What the forecasts of a calibration are made from.
pub fn origin(stored: &StoredForecasts) -> String {
    let posterior = if stored.is_corrected { "the corrected posterior" } else { "the estimate" };
    format!(
        "The forecasts are of {posterior}, from the runs already made, and have no observation noise. `kalinv predict` tests them with runs of their own."
    )
}

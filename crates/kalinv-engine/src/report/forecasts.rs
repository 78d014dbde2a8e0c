//! Forecasts: those from the calibration's own runs, and those of `kalinv predict`.

use kalinv_core::{Observation, Summary};

use super::axis::{Axis, Scale};
use super::chart::{Chart, HALF};
use super::fit::abscissa;
use super::html::{escape, grid, legend, paragraph, section, table};
use super::{Subject, series};
use crate::output::number::brief;
use crate::output::{forecasts, prediction};
use crate::store::{NamedForecast, StoredPrediction};

const MOST_CHARTS: usize = 12;
const MOST_SCENARIOS: usize = 8;
/// Past this many stretches of missing values, they are drawn as one.
const MOST_STRETCHES: usize = 200;

pub fn sections(subject: &Subject) -> String {
    let stored = &subject.result.forecasts;
    let own = table_of("forecast", &stored.all)
        + &charts(subject, stored.all.iter(), true)
        + &influences(&stored.all);
    let mut html = section("Forecasts", &forecasts::origin(stored), &own);
    for found in subject.result.predicted(subject.folder).iter().take(MOST_SCENARIOS) {
        let title = if found.scenario.is_empty() { "Posterior samples" } else { "Scenario" };
        html += &section(title, &prediction::headline(found), &sampled(subject, found));
    }
    html
}

fn sampled(subject: &Subject, found: &StoredPrediction) -> String {
    let warnings: String =
        found.warnings.iter().map(|own| paragraph("warning", &own.message)).collect();
    let tables = found.predictions.iter().filter(|own| own.indices.is_none());
    warnings
        + &table_of("forecast", &found.predictions)
        + &table_of("observation", &found.observations)
        + &charts(subject, tables.chain(&found.observations), found.has_data)
        + &influences(&found.predictions)
}

fn table_of(what: &str, all: &[NamedForecast]) -> String {
    if all.is_empty() {
        String::new()
    } else {
        table("estimates forecasts", &forecasts::rows(what, all))
    }
}

/// One for each forecast that is a series, or a part of one.
fn charts<'a>(
    subject: &Subject,
    all: impl Iterator<Item = &'a NamedForecast>,
    has_data: bool,
) -> String {
    let observation = |own: &NamedForecast| own.observation_in(subject.problem);
    let series = all.filter(|own| own.size() > 1 || own.indices.is_some());
    let shown: Vec<_> = series.take(MOST_CHARTS).collect();
    let mut entries = vec![("posterior", "forecast, with its 95% interval")];
    entries.extend(
        shown
            .iter()
            .any(|own| own.with_noise.is_some())
            .then_some(("prior", "with the observation noise")),
    );
    entries.extend(
        (has_data && shown.iter().any(|own| observation(own).is_some()))
            .then_some(("data", "data")),
    );
    let figures = grid("half", shown.iter().map(|own| figure(own, observation(own), has_data)));
    if figures.is_empty() { figures } else { legend(&entries) + &figures }
}

fn figure(own: &NamedForecast, observation: Option<&Observation>, has_data: bool) -> String {
    let labels = own.labels.as_ref().map(|(title, labels)| (title.as_str(), &labels[..]));
    let (labels, count) =
        observation.map_or((labels, own.size()), |own| (own.labels(), own.values().len()));
    let (places, x) = abscissa(labels, count, &(0..count).collect::<Vec<_>>());
    let known: Vec<usize> =
        (0..own.size()).filter(|&value| own.forecast.summary.mean[value].is_finite()).collect();
    let mut stretches: Vec<&[usize]> =
        known.chunk_by(|&a, &b| own.index(b) == own.index(a) + 1).collect();
    if stretches.len() > MOST_STRETCHES {
        stretches = vec![&known];
    }
    let spans = |low: &[f64], high: &[f64]| -> Vec<Vec<series::Span>> {
        let span = |&value: &usize| (places[own.index(value)], low[value], high[value]);
        stretches.iter().map(|values| series::envelope(values.iter().map(span))).collect()
    };
    let interval = |summary: &Summary| spans(&summary.quantiles[0], &summary.quantiles[2]);
    let summary = &own.forecast.summary;
    let (noisy, plain) =
        (own.with_noise.as_ref().map(interval).unwrap_or_default(), interval(summary));
    let data =
        observation.filter(|_| has_data).map_or(&[][..], Observation::values).iter().zip(&places);
    let data: Vec<_> = data
        .filter(|(datum, _)| !datum.is_nan())
        .map(|(&datum, &place)| (place, datum, datum))
        .collect();
    let data = series::envelope(data.into_iter());

    let extent = noisy.iter().chain(&plain).chain([&data]).flat_map(|spans| series::extent(spans));
    let mut chart = Chart::new(HALF, x, Axis::covering(Scale::Linear, extent));
    noisy.iter().for_each(|spans| series::intervals(&mut chart, "prior", spans));
    plain.iter().for_each(|spans| series::intervals(&mut chart, "posterior", spans));
    series::values(&mut chart, "data", &data, false);
    for spans in spans(&summary.estimate, &summary.estimate) {
        series::values(&mut chart, "posterior model", &spans, true);
    }
    chart.figure(&own.name)
}

fn influences(all: &[NamedForecast]) -> String {
    let factor = |factor: f64| {
        if factor.is_finite() { format!("{} ×", brief(factor)) } else { "unbounded".into() }
    };
    let tables = all.iter().filter_map(|own| {
        let influence = own.forecast.influence.as_ref()?;
        let shares = influence
            .parameters
            .iter()
            .map(|(name, share)| vec![name.clone(), format!("{:.0}%", 100.0 * share)]);
        let header =
            |cells: &[&str]| vec![cells.iter().map(|cell| cell.to_string()).collect::<Vec<_>>()];
        let mut parameters = header(&["parameter", "share of the variance"]);
        parameters.extend(shares);
        let mut observations = header(&["observation", "sd without it", "sd with it alone"]);
        observations.extend(
            influence
                .observations
                .iter()
                .map(|(name, without, alone)| vec![name.clone(), factor(*without), factor(*alone)]),
        );
        observations
            .extend(influence.prior.map(|prior| vec!["all".into(), factor(prior), factor(1.0)]));
        let observations =
            if observations.len() > 1 { table("", &observations) } else { String::new() };
        let name = escape(&own.name);
        Some(format!(
            "<div><h3>{name}</h3>{}</div><div><h3>&nbsp;</h3>{observations}</div>\n",
            table("", &parameters)
        ))
    });
    let tables = grid("half", tables.take(MOST_CHARTS));
    let note = "A parameter's share is the part of the variance that would go if it were known; correlated parameters have shares in common. Beside it is how many times wider the forecast would be with fewer data. Both are to first order, and averaged over a forecast's values.";
    if tables.is_empty() {
        tables
    } else {
        format!("<h3>Where the spread comes from</h3>\n{}{tables}", paragraph("note", note))
    }
}

//! Every forecast of a folder in one CSV table, a row for each value.

use std::io::{self, Write};

use kalinv_core::Summary;

use super::CalibrationResult;
use super::sheet::{as_text, cell};
use crate::store::{NamedForecast, StoredPrediction};

const HEADER: [&str; 14] = [
    "source",
    "name",
    "index",
    "key",
    "estimate",
    "mean",
    "sd",
    "q0.025",
    "q0.5",
    "q0.975",
    "sd_with_noise",
    "q0.025_with_noise",
    "q0.975_with_noise",
    "doubt",
];

/// The calibration's forecasts, then those of each `kalinv predict`.
pub fn write(
    writer: &mut dyn Write,
    result: &CalibrationResult,
    predicted: &[StoredPrediction],
) -> io::Result<()> {
    let mut table = csv::Writer::from_writer(writer);
    table.write_record(HEADER).map_err(unwrapped)?;
    let mut add = |source: &str, own: &NamedForecast| {
        (0..own.size())
            .try_for_each(|value| table.write_record(row(source, own, value)))
            .map_err(unwrapped)
    };
    result.forecasts.all.iter().try_for_each(|own| add("calibration", own))?;
    for found in predicted {
        // The missing values are among those of their observation.
        let tables = found.predictions.iter().filter(|own| own.indices.is_none());
        tables.chain(&found.observations).try_for_each(|own| add(&found.title(), own))?;
    }
    table.flush()
}

/// So that a closed pipe is known for one.
fn unwrapped(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

fn row(source: &str, own: &NamedForecast, value: usize) -> Vec<String> {
    let label = own.label(value).unwrap_or_default();
    let key = if label.parse::<f64>().is_ok() { label.to_owned() } else { as_text(label) };
    let Summary { estimate, mean, sd, quantiles: [low, median, high], .. } = &own.forecast.summary;
    let figures = [estimate, mean, sd, low, median, high].map(|all| all[value]);
    let noisy = own.with_noise.as_ref().map_or([f64::NAN; 3], |noisy| {
        [&noisy.sd, &noisy.quantiles[0], &noisy.quantiles[2]].map(|all| all[value])
    });
    let doubt = own.forecast.doubts[value].map(|doubt| format!("{doubt:?}").to_lowercase());
    let names = [source.to_owned(), as_text(&own.name), own.index(value).to_string(), key];
    let numbers = figures.into_iter().chain(noisy).map(cell);
    names.into_iter().chain(numbers).chain([doubt.unwrap_or_default()]).collect()
}

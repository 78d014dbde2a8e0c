//! `shared_noise`: the data of several experiments as one observation, so that one noise is estimated of them all.

use std::collections::HashMap;

use kalinv_core::{Censoring, Errors, Noise};

use super::experiments::ExperimentName;
use super::key::Key;
use super::loader::Loader;
use crate::error::Result;

/// The keys that describe the noise of all parts at once. So does `sd`, unless it is in numbers.
const COMMON: [&str; 8] = [
    "proportional_sd",
    "noise_scale",
    "autocorrelation",
    "transform",
    "transform_shift",
    "distribution",
    "degrees_of_freedom",
    "dispersion",
];

/// What an observation's table holds.
pub struct Data {
    pub key: Key,
    pub experiment: Option<ExperimentName>,
    pub values: Vec<f64>,
    pub errors: Errors,
    pub labels: Option<(String, Vec<String>)>,
}

/// The parts end to end, each labelled with its experiment. There is at least one.
pub fn join(parts: &[Data], loader: &Loader) -> Result<Data> {
    let first = &parts[0];
    let (mut values, mut labels, mut sds) = (Vec::new(), Vec::new(), Vec::new());
    let (mut censoring, mut places, mut series) = (Vec::new(), Vec::new(), HashMap::new());
    for (number, part) in parts.iter().enumerate() {
        check_alike(first, part, loader)?;
        let (count, errors) = (part.values.len(), &part.errors);
        if let Some((name, own)) = stated(errors) {
            if ![1, count].contains(&own.len()) {
                let message = format!(
                    "has {} numbers for {count} values; give one, or one for each",
                    own.len()
                );
                return Err(loader.error(&part.key.join(name), message));
            }
            sds.extend(own.iter().cycle().take(count));
        }
        values.extend(&part.values);
        for index in 0..count {
            censoring.push(errors.censoring.get(index).copied().unwrap_or(Censoring::Exact));
            let ((own, place), next) =
                (errors.places.get(index).copied().unwrap_or((0, index as f64)), series.len());
            places.push((*series.entry((number, own)).or_insert(next), place));
            let within = part.labels.as_ref().and_then(|(_, own)| own.get(index).cloned());
            let within = within.or((count > 1).then(|| index.to_string()));
            let words = part.experiment.map(|name| name.to_string()).into_iter().chain(within);
            labels.push(words.collect::<Vec<_>>().join(", "));
        }
    }
    let mut errors = first.errors.clone();
    (errors.censoring, errors.places) = (censoring, places);
    if let Some(Noise::Sd(own) | Noise::RelativeSd(own)) = &mut errors.stated {
        *own = sds;
    }
    let within = first.labels.as_ref().map(|(title, _)| title.as_str());
    let title = match within.or((values.len() > parts.len()).then_some("index")) {
        Some(within) => format!("experiment, {within}"),
        None => "experiment".into(),
    };
    Ok(Data {
        key: first.key.clone(),
        experiment: None,
        values,
        errors,
        labels: Some((title, labels)),
    })
}

/// The key and the numbers of independent errors that are stated.
fn stated(errors: &Errors) -> Option<(&'static str, &[f64])> {
    match errors.stated.as_ref()? {
        Noise::Sd(own) => Some(("sd", own)),
        Noise::RelativeSd(own) => Some(("relative_sd", own)),
        _ => None,
    }
}

fn check_alike(first: &Data, part: &Data, loader: &Loader) -> Result<()> {
    if part.errors.stated.is_some() && stated(&part.errors).is_none() {
        let message = "needs independent errors; give `sd` in place of `covariance` or `samples`, or remove this";
        return Err(loader.error(&part.key.join("shared_noise"), message));
    }
    let written = |data: &Data, key: &str| loader.written(&data.key.join(key));
    let [level, first_level] = [part, first].map(|data| stated(&data.errors).map(|(key, _)| key));
    let level_differs =
        level != first_level || (level.is_none() && written(part, "sd") != written(first, "sd"));
    let differs = COMMON.into_iter().find(|key| written(part, key) != written(first, key));
    differs.or(level_differs.then_some(level.unwrap_or("sd"))).map_or(Ok(()), |key| {
        let message = format!(
            "differs from that of [{}], with which it has `shared_noise`; write it once, at the top of the config",
            first.key
        );
        Err(loader.error(&part.key.join(key), message))
    })
}

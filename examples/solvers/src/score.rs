//! Reads a result.json, and measures it against a truth or another result.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};

use crate::experiment::Result;

/// The `parameters` of a result.json.
pub struct Calibration(serde_json::Map<String, Value>);

impl Calibration {
    pub(crate) fn read(path: &Path) -> Result<Self> {
        let parse = || -> Result<Self> {
            let result: Value = serde_json::from_str(&fs::read_to_string(path)?)?;
            let parameters = result["parameters"].as_object().ok_or("it has no `parameters`")?;
            Ok(Self(parameters.clone()))
        };
        parse()
            .map_err(|error| format!("cannot read the result {}: {error}", path.display()).into())
    }

    pub(crate) fn has(&self, parameter: &str) -> bool {
        self.0.contains_key(parameter)
    }

    pub(crate) fn estimate(&self, parameter: &str) -> Result<Vec<f64>> {
        self.numbers(parameter, "estimate")
    }

    pub(crate) fn sd(&self, parameter: &str) -> Result<Vec<f64>> {
        self.numbers(parameter, "sd")
    }

    fn numbers(&self, parameter: &str, field: &str) -> Result<Vec<f64>> {
        let numbers = match self.0.get(parameter).map(|summary| &summary[field]) {
            Some(Value::Array(items)) if !items.is_empty() => {
                items.iter().map(Value::as_f64).collect()
            }
            value => value.and_then(Value::as_f64).map(|number| vec![number]),
        };
        numbers.ok_or_else(|| format!("the result has no {field} of `{parameter}`").into())
    }

    /// The share of a vector's calibrated values that are within three sds of the truth.
    pub(crate) fn within_three_sd(&self, parameter: &str, truth: &[f64]) -> Result<f64> {
        let (mean, sd) = (self.estimate(parameter)?, self.sd(parameter)?);
        let covered = (mean.iter().zip(&sd).zip(truth))
            .filter(|((mean, sd), truth)| (*mean - *truth).abs() <= 3.0 * *sd);
        Ok(covered.count() as f64 / mean.len() as f64)
    }

    /// Means and sds in units of the reference's sds, over the values that both calibrate.
    pub(crate) fn distance_from(&self, reference: &Self) -> Result<Value> {
        let (mut shifts, mut ratios) = (Vec::new(), Vec::new());
        for name in reference.0.keys() {
            let (mean, sd) = (reference.estimate(name)?, reference.sd(name)?);
            let ours = self.estimate(name)?.into_iter().zip(self.sd(name)?);
            for ((our_mean, our_sd), (mean, sd)) in ours.zip(mean.iter().zip(&sd)) {
                shifts.push((our_mean - mean).abs() / sd);
                ratios.push(our_sd / sd);
            }
        }
        ratios.sort_by(f64::total_cmp);
        Ok(json!({
            "mean_shift_rms": norm(&shifts) / (shifts.len() as f64).sqrt(),
            "mean_shift_max": shifts.iter().copied().fold(0.0, f64::max),
            "sd_ratio_min": ratios.first(),
            "sd_ratio_median": ratios.get(ratios.len() / 2),
            "sd_ratio_max": ratios.last(),
        }))
    }
}

fn norm(values: &[f64]) -> f64 {
    values.iter().map(|value| value * value).sum::<f64>().sqrt()
}

/// |estimate - truth| / |truth|. The shorter list is padded with zeros, as a truncated series is.
pub(crate) fn relative_error(estimate: &[f64], truth: &[f64]) -> f64 {
    let at = |values: &[f64], index: usize| values.get(index).copied().unwrap_or(0.0);
    let length = estimate.len().max(truth.len());
    let errors: Vec<f64> = (0..length).map(|k| at(estimate, k) - at(truth, k)).collect();
    norm(&errors) / norm(truth)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn calibration(mean: &[f64], sd: &[f64]) -> Calibration {
        Calibration([("v".to_owned(), json!({"estimate": mean, "sd": sd}))].into_iter().collect())
    }

    #[test]
    fn modes_that_were_left_out_count_as_error() {
        assert_eq!(relative_error(&[3.0], &[3.0, 4.0]), 0.8);
    }

    #[test]
    fn distances_are_in_the_sds_of_the_reference() {
        let ours = calibration(&[1.0, 14.0], &[1.0, 6.0]);
        let distance =
            ours.distance_from(&calibration(&[0.0, 0.0, 9.0], &[1.0, 2.0, 9.0])).unwrap();
        assert!((distance["mean_shift_rms"].as_f64().unwrap() - 5.0).abs() < 1e-12);
        assert_eq!(distance["mean_shift_max"], 7.0);
        assert_eq!(distance["sd_ratio_max"], 3.0);
        assert_eq!(ours.within_three_sd("v", &[4.5, 0.0]).unwrap(), 0.5);
    }
}

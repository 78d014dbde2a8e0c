//! One run as the archive holds it.

use indexmap::IndexMap;
use kalinv_core::Problem;
use kalinv_protocol::Value;

use super::AttemptRecord;
use super::journal::Names;

/// What follows an attempt's record, in this order. A failed one has only `parameters`.
#[derive(Debug, Default)]
pub struct RunNumbers {
    /// Of every observation in turn. Where there is no datum, NaN unless the model gave a number.
    pub outputs: Vec<f64>,
    /// Row by row, if one was asked for.
    pub jacobian: Vec<f64>,
    /// Those of the record's `other_outputs` in turn.
    pub other_outputs: Vec<f64>,
    /// The calibrated values, in the model's units.
    pub parameters: Vec<f64>,
}

impl RunNumbers {
    pub fn in_order(&self) -> [&[f64]; 4] {
        [&self.outputs, &self.jacobian, &self.other_outputs, &self.parameters]
    }

    /// `None` if they are too few for the record.
    pub(super) fn split(
        mut numbers: Vec<f64>,
        record: &AttemptRecord,
        problem: &Problem,
    ) -> Option<Self> {
        let mut take_last = |count| Some(numbers.split_off(numbers.len().checked_sub(count)?));
        let is_format_1 = record.model.is_none();
        let parameters = match is_format_1 {
            true => problem.physical(&record.point),
            false => take_last(problem.parameters().iter().map(|one| one.priors().len()).sum())?,
        };
        let other_outputs = take_last(record.other_outputs.iter().map(|own| own.length).sum())?;
        let count =
            if record.failure.is_none() { record.outputs.unwrap_or(problem.outputs()) } else { 0 };
        let jacobian = numbers.split_off((count <= numbers.len()).then_some(count)?);
        if is_format_1 {
            // It has zeros where there is no datum, which the model never gave.
            let data = problem.observations().iter().flat_map(|data| data.values());
            let gaps = numbers.iter_mut().zip(data).filter(|(_, datum)| datum.is_nan());
            gaps.for_each(|(output, _)| *output = f64::NAN);
        }
        Some(Self { outputs: numbers, jacobian, other_outputs, parameters })
    }
}

/// A run that has ended, in the model's terms.
#[derive(Debug)]
pub struct Run {
    /// Of its last attempt, with the latent point and the model's fingerprint.
    pub record: AttemptRecord,
    /// As in its request, fixed ones too.
    pub parameters: IndexMap<String, Value>,
    /// Under the model's own names, the observations' first. Empty if the run failed, or if its numbers are damaged.
    pub outputs: IndexMap<String, Vec<f64>>,
}

impl Run {
    pub(super) fn new(record: AttemptRecord, numbers: RunNumbers, names: &Names) -> Self {
        let others = record.other_outputs.iter().map(|own| (&own.name, own.length));
        let mut outputs = IndexMap::new();
        if !(numbers.outputs.is_empty() && numbers.other_outputs.is_empty()) {
            let mut values = numbers.outputs.into_iter().chain(numbers.other_outputs);
            for (name, length) in names.outputs().chain(others) {
                outputs.entry(name.clone()).or_insert(values.by_ref().take(length).collect());
            }
        }
        Self { parameters: names.parameters(numbers.parameters), outputs, record }
    }
}

//! The values of each forecast over some runs, in matrices with a row for each run.

use std::collections::HashMap;

use kalinv_core::Forecast;
use kalinv_data::{Other, Predicted};
use nalgebra::DMatrix;

use super::members::{Given, Member, Members};
use crate::config::Setup;
use crate::error::Result;
use crate::store::NamedForecast;

/// More missing values than this are the mask of a field, and no question of the user's.
pub const MOST_GAPS: usize = 50_000;
/// The entries of one matrix.
const MOST_ENTRIES: usize = 100_000_000;

/// One forecast's values.
pub struct Output {
    pub name: String,
    origin: Origin,
    is_list: bool,
    labels: Option<(String, Vec<String>)>,
    /// NaN where a run has none. It has no column until a run has shown how many there are.
    pub values: DMatrix<f64>,
    /// Why the first run that lacks it does.
    pub fault: Option<String>,
}

enum Origin {
    /// A `[predictions]` table, by its place.
    Table(usize),
    /// The place of an observation's first value among a run's outputs, and some of its own places.
    Gaps(usize, Vec<usize>),
}

impl Output {
    /// One for each `[predictions]` table, and for each observation with missing values.
    pub fn all(setup: &Setup) -> Vec<Self> {
        let new = |name: &str, origin, labels: Option<_>| Self {
            name: name.to_owned(),
            is_list: labels.is_some() || matches!(origin, Origin::Gaps(..)),
            origin,
            labels,
            values: DMatrix::zeros(0, 0),
            fault: None,
        };
        let table = |(place, own): (usize, &Predicted)| {
            let labels = own.output.keys.as_ref().map(|keys| (keys.title(), keys.labels()));
            new(&own.output.name, Origin::Table(place), labels)
        };
        let mut all: Vec<Self> = setup.predicted.iter().enumerate().map(table).collect();
        let (problem, mut start) = (&setup.problem, 0);
        let has_few_gaps = problem.outputs() - problem.observed() <= MOST_GAPS;
        for observation in problem.observations().iter().filter(|_| has_few_gaps) {
            let values = observation.values();
            let gaps: Vec<usize> = (0..values.len()).filter(|&at| values[at].is_nan()).collect();
            let labels = observation.labels().and_then(|(title, labels)| {
                let own = gaps.iter().map(|&at| labels.get(at).cloned());
                Some((title.to_owned(), own.collect::<Option<_>>()?))
            });
            all.extend(
                (!gaps.is_empty())
                    .then(|| new(observation.name(), Origin::Gaps(start, gaps), labels)),
            );
            start += values.len();
        }
        all
    }

    /// Gives each output a row for each of these members.
    pub fn gather(
        outputs: &mut [Self],
        setup: &Setup,
        members: &Members,
        chosen: &[Member],
    ) -> Result<()> {
        for output in &mut *outputs {
            output.values = DMatrix::from_element(chosen.len(), output.values.ncols(), f64::NAN);
        }
        // Earlier releases kept no such output of a file. If the first folder has none, none has.
        let mut looks_for_gaps = outputs.iter().any(Self::is_of_gaps);
        for (row, &member) in chosen.iter().enumerate() {
            let given = members.given(member, looks_for_gaps)?;
            if row == 0 {
                let gaps = |outputs: &[f64]| outputs.iter().filter(|own| own.is_nan()).count();
                let journaled = members.observed(member).unwrap_or_default();
                looks_for_gaps &= gaps(&journaled) == 0 || gaps(&given.observed) < gaps(&journaled);
            }
            for output in &mut *outputs {
                if let Err(fault) = output.take(row, setup, &given) {
                    output.fault.get_or_insert(fault);
                }
            }
        }
        Ok(())
    }

    pub fn is_of_gaps(&self) -> bool {
        matches!(self.origin, Origin::Gaps(..))
    }

    fn take(
        &mut self,
        row: usize,
        setup: &Setup,
        given: &Given,
    ) -> std::result::Result<(), String> {
        let values = match &self.origin {
            Origin::Gaps(start, gaps) => {
                gaps.iter().map(|at| given.observed.get(start + at).copied()).collect()
            }
            Origin::Table(place) => {
                let found = setup.predicted[*place].find(&given.others);
                let read_fault = given.faults.get(*place).cloned().flatten();
                let (other, values) = found.map_err(|fault| read_fault.unwrap_or(fault))?;
                self.aligned(other, values)?
            }
        };
        if self.values.ncols() == 0 {
            if values.len() * self.values.nrows() > MOST_ENTRIES {
                return Err(format!(
                    "it has {} values, which are too many; keep fewer",
                    values.len()
                ));
            }
            self.values = DMatrix::from_element(self.values.nrows(), values.len(), f64::NAN);
        }
        for (slot, value) in self.values.row_mut(row).iter_mut().zip(values) {
            *slot = value.unwrap_or(f64::NAN);
        }
        Ok(())
    }

    /// A run's values in the order of the first run that had any.
    fn aligned(
        &mut self,
        other: &Other,
        values: &[f64],
    ) -> std::result::Result<Vec<Option<f64>>, String> {
        if self.values.ncols() == 0 {
            self.is_list |= other.is_list || values.len() > 1;
            self.labels = other.labels.clone().or(self.labels.take());
        }
        match self.labels.as_ref().zip(other.labels.as_ref()) {
            Some(((_, own), (_, theirs))) if own != theirs => {
                self.fault.get_or_insert_with(|| {
                    "its keys differ from run to run; list them in `at`, and set `interpolate`"
                        .into()
                });
                let mut by_key = HashMap::new();
                for (label, &value) in theirs.iter().zip(values) {
                    by_key.entry(label).and_modify(|twice| *twice = None).or_insert(Some(value));
                }
                Ok(own.iter().map(|label| *by_key.get(label)?).collect())
            }
            _ if [0, values.len()].contains(&self.values.ncols()) => {
                Ok(values.iter().copied().map(Some).collect())
            }
            _ => Err(format!(
                "it has {} values in one run and {} in another; read it by a `key`",
                self.values.ncols(),
                values.len()
            )),
        }
    }

    /// Leaves out the missing places at which the model gives nothing either. An output that no run
    /// has gets one value, which is unknown.
    pub fn settle(&mut self) {
        let Origin::Gaps(_, gaps) = &mut self.origin else {
            if self.values.ncols() == 0 {
                let size = self.labels.as_ref().map_or(1, |(_, labels)| labels.len());
                self.values = DMatrix::from_element(self.values.nrows(), size, f64::NAN);
            }
            return;
        };
        let has_any = |&at: &usize| self.values.column(at).iter().any(|value| value.is_finite());
        let kept: Vec<usize> = (0..self.values.ncols()).filter(has_any).collect();
        *gaps = kept.iter().map(|&at| gaps[at]).collect();
        if let Some((_, labels)) = &mut self.labels {
            *labels = kept.iter().map(|&at| labels[at].clone()).collect();
        }
        self.values = self.values.select_columns(&kept);
    }

    pub fn named(&self, forecast: Forecast) -> NamedForecast {
        let indices = match &self.origin {
            Origin::Gaps(_, gaps) => Some(gaps.clone()),
            Origin::Table(_) => None,
        };
        let (name, labels) = (self.name.clone(), self.labels.clone());
        NamedForecast { name, is_list: self.is_list, indices, labels, forecast }
    }
}

//! Forecasts, kept so that a folder can be read without its config. They are a cache of the runs.

use kalinv_core::{Forecast, Observation, Problem, Summary, Warning};
use serde::{Deserialize, Serialize};

use super::{Folder, read_sealed, write_sealed};
use crate::error::Result;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct StoredForecasts {
    /// They are of the estimate after this iteration.
    pub iteration: u64,
    /// A digest of all else that they were made from.
    pub stamp: u64,
    /// Whether they are of the posterior as a verification corrected it.
    pub is_corrected: bool,
    pub all: Vec<NamedForecast>,
    pub warnings: Vec<Warning>,
}

/// Of a `[predictions]` table, or of an observation.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NamedForecast {
    pub name: String,
    pub is_list: bool,
    /// The place of each value in its observation, if they are only the missing ones.
    pub indices: Option<Vec<usize>>,
    /// What names the values, such as "date", and the name of each.
    pub labels: Option<Labels>,
    pub forecast: Forecast,
    /// What would be measured, for an observation at posterior samples.
    #[serde(default)]
    pub with_noise: Option<Summary>,
}

type Labels = (String, Vec<String>);

impl StoredForecasts {
    /// `None` if there are none that this release can read.
    pub fn read(folder: &Folder) -> Option<Self> {
        read_sealed(&folder.forecasts()).ok()?
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        write_sealed(&folder.forecasts(), self)
    }
}

impl NamedForecast {
    /// The places and the labels of an observation's missing values, if it has any.
    pub fn gaps_of(observation: &Observation) -> Option<(Vec<usize>, Option<Labels>)> {
        let values = observation.values();
        let gaps: Vec<usize> = (0..values.len()).filter(|&at| values[at].is_nan()).collect();
        let labels = observation.labels().and_then(|(title, labels)| {
            let own = gaps.iter().map(|&at| labels.get(at).cloned());
            Some((title.to_owned(), own.collect::<Option<_>>()?))
        });
        (!gaps.is_empty()).then_some((gaps, labels))
    }

    /// The observation whose values it has, all or some. A scenario may give one another length.
    pub fn observation_in<'a>(&self, problem: &'a Problem) -> Option<&'a Observation> {
        let own = problem.observations().iter().find(|own| own.name() == self.name)?;
        (self.indices.is_some() || own.values().len() == self.size()).then_some(own)
    }

    /// Of a whole observation: the part at the missing values that has figures, if any has.
    pub fn at_gaps(&self, observation: &Observation) -> Option<Self> {
        let mut gaps = Self::gaps_of(observation)?.0;
        gaps.retain(|&at| self.forecast.summary.mean[at].is_finite());
        let cut = |summary: &mut Summary| {
            let Summary { estimate, mean, sd, quantiles, .. } = summary;
            for list in [estimate, mean, sd].into_iter().chain(quantiles) {
                *list = gaps.iter().map(|&at| list[at]).collect();
            }
        };
        let mut part = (!gaps.is_empty()).then(|| self.clone())?;
        [&mut part.forecast.summary].into_iter().chain(&mut part.with_noise).for_each(cut);
        part.forecast.doubts = gaps.iter().map(|&at| self.forecast.doubts[at]).collect();
        if let Some((_, labels)) = &mut part.labels {
            *labels = gaps.iter().filter_map(|&at| labels.get(at).cloned()).collect();
        }
        Some(Self { indices: Some(gaps), is_list: true, ..part })
    }

    pub fn size(&self) -> usize {
        self.forecast.doubts.len()
    }

    /// A value's place in the model's output.
    pub fn index(&self, value: usize) -> usize {
        self.indices.as_ref().map_or(value, |indices| indices[value])
    }

    pub fn label(&self, value: usize) -> Option<&str> {
        Some(self.labels.as_ref()?.1.get(value)?)
    }

    /// As `peak`, `flow[2]` or `flow[2024-01-31]`.
    pub fn value_name(&self, value: usize) -> String {
        match self.label(value) {
            Some(label) => format!("{}[{label}]", self.name),
            None if self.is_list => format!("{}[{}]", self.name, self.index(value)),
            None => self.name.clone(),
        }
    }
}

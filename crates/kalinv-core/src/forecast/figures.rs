//! A forecast, and its figures from samples or from several peaks.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::Influence;
use crate::Summary;
use crate::parameters::{Figures, PROBABILITIES, normal_quantile, sample_figures};

/// Why a value of a forecast is not to be relied on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Doubt {
    /// Its spread is that of a cheap model, which the real one's runs are too few to test.
    Cheap,
    /// It bends or scatters more than the runs can follow.
    Nonlinear,
    /// Some runs near the posterior gave no finite value, and are left out.
    Incomplete,
    /// The runs leave out directions in which the posterior spreads. Their part is a guess.
    Unspanned,
    /// The runs that have it are too few to tell anything, and its figures are NaN.
    Unknown,
}

/// The posterior of one output that has no data.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Forecast {
    /// As of a parameter: one entry a value.
    pub summary: Summary,
    /// The gravest doubt about each value.
    pub doubts: Vec<Option<Doubt>>,
    /// Where its spread comes from, once [`Forecaster::explain`](crate::Forecaster::explain) has found that.
    pub influence: Option<Influence>,
    /// Unit slopes of some of its values, one a column, in the frame of the first peak.
    #[serde(skip)]
    pub(super) slopes: Option<DMatrix<f64>>,
}

/// One value of a forecast.
#[derive(Clone, Copy)]
pub(super) struct Value {
    pub estimate: f64,
    pub figures: Figures,
    pub doubt: Option<Doubt>,
}

impl Value {
    pub const UNKNOWN: Self = Self {
        estimate: f64::NAN,
        figures: ((f64::NAN, f64::NAN), [f64::NAN; 3]),
        doubt: Some(Doubt::Unknown),
    };

    /// Of a mixture, from each part and its weight. The estimate is the first part's.
    pub fn mixture(parts: &[(f64, Self)]) -> Self {
        let doubt = parts.iter().map(|(_, part)| part.doubt).max().flatten();
        match parts {
            [(_, only)] => return *only,
            _ if doubt == Some(Doubt::Unknown) || parts.is_empty() => return Self::UNKNOWN,
            _ => {}
        }
        let total: f64 = parts.iter().map(|part| part.0).sum();
        let average = |of: &dyn Fn(&Figures) -> f64| {
            parts.iter().map(|(weight, part)| weight / total * of(&part.figures)).sum::<f64>()
        };
        let mean = average(&|((mean, _), _)| *mean);
        let variance = average(&|((own, sd), _)| sd * sd + (own - mean).powi(2));
        let quantiles = std::array::from_fn(|which| {
            let own = parts.iter().map(|(_, part)| part.figures.1[which]);
            let mut ends = [own.clone().fold(f64::MAX, f64::min), own.fold(f64::MIN, f64::max)];
            for _ in 0..60 {
                let middle = ends[0].midpoint(ends[1]);
                let below = average(&|(_, quantiles)| share_below(middle, quantiles));
                ends[usize::from(below >= PROBABILITIES[which])] = middle;
            }
            ends[1]
        });
        Self { estimate: parts[0].1.estimate, figures: ((mean, variance.sqrt()), quantiles), doubt }
    }
}

/// Under the two half normals that have these quantiles.
fn share_below(value: f64, [low, median, high]: &[f64; 3]) -> f64 {
    let reach = if value < *median { median - low } else { high - median };
    let score = normal_quantile(PROBABILITIES[2]) * (value - median) / reach.max(f64::MIN_POSITIVE);
    libm::erfc(-score / std::f64::consts::SQRT_2) / 2.0
}

impl Forecast {
    pub(super) fn new(values: impl IntoIterator<Item = Value>) -> Self {
        let (mut summary, mut doubts) = (Summary::new(Vec::new()), Vec::new());
        for Value { estimate, figures: (moments, quantiles), doubt } in values {
            summary.estimate.push(estimate);
            summary.push(moments, quantiles);
            doubts.push(doubt);
        }
        Self { summary, doubts, influence: None, slopes: None }
    }

    /// From runs at posterior samples: one row a run, one column a value, and a weight for each
    /// run. Its estimate is the median, and what is not finite is left out.
    pub fn of_samples(values: &DMatrix<f64>, weights: &[f64]) -> Self {
        let used = weights.iter().filter(|&&weight| weight > 0.0).count();
        Self::new(values.column_iter().map(|column| {
            let mut draws = column.iter().copied().zip(weights.iter().copied()).collect();
            let figures = sample_figures(&mut draws);
            let doubt = (draws.len() < used).then_some(Doubt::Incomplete);
            match draws.len() {
                0 | 1 => Value::UNKNOWN,
                _ => Value { estimate: figures.1[1], figures, doubt },
            }
        }))
    }
}

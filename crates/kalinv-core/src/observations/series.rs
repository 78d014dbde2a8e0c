//! Values in order of time, and errors that follow an autoregression along it.

use serde::{Deserialize, Serialize};

use super::median;

/// The distance across which no correlation is left.
const APART: f64 = f64::MAX;

/// A distance this near a whole number of steps is one, as keys are rounded.
const WHOLE: f64 = 1e-3;

/// Steps count as even if they differ by no larger a share than months do.
const MONTHS: f64 = 0.11;

/// The values that are not missing, in the order of their places.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Series {
    /// The row of each; empty if the rows are in order.
    order: Vec<usize>,
    /// From the value before, in median steps.
    #[serde(with = "crate::parameters::repeats")]
    distances: Vec<f64>,
}

impl Series {
    /// `places` has each value's series and its place in that, or is empty for one series with
    /// equal steps. The error is the index of a value at the place of another.
    pub fn new(values: &[f64], places: &[(usize, f64)]) -> Result<Self, usize> {
        let place = |index: usize| places.get(index).copied().unwrap_or((0, index as f64));
        let distance = |from: usize, to: usize| match (place(from), place(to)) {
            (from, to) if from.0 == to.0 => to.1 - from.1,
            _ => APART,
        };
        let mut sorted: Vec<usize> = (0..values.len()).collect();
        sorted
            .sort_by(|&a, &b| place(a).0.cmp(&place(b).0).then(place(a).1.total_cmp(&place(b).1)));
        // Missing values count here, so that a gap does not change what a neighbour is.
        let mut steps: Vec<f64> =
            sorted.windows(2).map(|pair| distance(pair[0], pair[1])).collect();
        steps.retain(|step| 0.0 < *step && *step < APART);
        let step = median(steps).unwrap_or(1.0);

        sorted.retain(|&index| !values[index].is_nan());
        let mut distances = vec![APART; sorted.len()];
        for (position, pair) in sorted.windows(2).enumerate() {
            let steps = match distance(pair[0], pair[1]) {
                0.0 => return Err(pair[1]),
                APART => continue,
                distance => (distance / step).min(APART),
            };
            let is_whole = steps > 0.5 && (steps - steps.round()).abs() < WHOLE;
            distances[position + 1] = if is_whole { steps.round() } else { steps };
        }
        if sorted.is_sorted() {
            return Ok(Self { order: Vec::new(), distances });
        }
        let mut present = sorted.clone();
        present.sort_unstable();
        let row = |index: &usize| present.partition_point(|other| other < index);
        Ok(Self { order: sorted.iter().map(row).collect(), distances })
    }

    /// Whether all distances are whole steps or nearly so, without which a negative correlation means nothing.
    pub fn is_even(&self) -> bool {
        let is_near =
            |distance: &f64| (distance - distance.round()).abs() < MONTHS * distance.round();
        self.distances.iter().all(is_near)
    }

    /// The rows of each value and the one before it, where they are at most `reach` steps apart.
    pub fn neighbours(&self, reach: f64) -> impl Iterator<Item = (usize, usize)> {
        let near = (1..self.distances.len()).filter(move |&at| self.distances[at] <= reach);
        near.map(|at| (row(&self.order, at - 1), row(&self.order, at)))
    }

    /// Errors with this correlation between values one step apart.
    pub fn markov(&self, correlation: f64) -> Markov {
        let (mut decay, mut renewal) = (Vec::new(), Vec::new());
        // Most steps repeat the last, and a power costs more than all the rest.
        let mut last = (APART, 0.0, 1.0);
        for &distance in &self.distances {
            if distance != last.0 {
                let sign = libm::pow(correlation.signum(), distance.round());
                let power = sign * libm::pow(correlation.abs(), distance);
                last = (distance, power, ((1.0 - power) * (1.0 + power)).max(f64::EPSILON).sqrt());
            }
            decay.push(last.1);
            renewal.push(last.2);
        }
        Markov { order: self.order.clone(), decay, renewal }
    }
}

fn row(order: &[usize], position: usize) -> usize {
    order.get(position).copied().unwrap_or(position)
}

/// Errors of unit sd, each `decay` times the one before plus `renewal` times an innovation. The
/// map M from errors to innovations has two entries a row, so all of this takes linear time.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Markov {
    order: Vec<usize>,
    decay: Vec<f64>,
    renewal: Vec<f64>,
}

impl Markov {
    fn row(&self, position: usize) -> usize {
        row(&self.order, position)
    }

    /// M: errors become innovations.
    pub fn remove(&self, values: &mut [f64]) {
        let mut before = 0.0;
        for (position, (decay, renewal)) in self.decay.iter().zip(&self.renewal).enumerate() {
            let value = &mut values[self.row(position)];
            (before, *value) = (*value, (*value - decay * before) / renewal);
        }
    }

    /// M⁻¹.
    pub fn restore(&self, values: &mut [f64]) {
        let mut before = 0.0;
        for (position, (decay, renewal)) in self.decay.iter().zip(&self.renewal).enumerate() {
            let value = &mut values[self.row(position)];
            before = decay * before + renewal * *value;
            *value = before;
        }
    }

    /// Mᵀ: a gradient by the innovations becomes one by the errors.
    pub fn pull_back(&self, gradient: &mut [f64]) {
        let mut after = 0.0;
        for position in (0..self.decay.len()).rev() {
            let value = &mut gradient[self.row(position)];
            let own = *value / self.renewal[position];
            (*value, after) = (own - after, self.decay[position] * own);
        }
    }

    /// M⁻ᵀ.
    pub fn push_forward(&self, gradient: &mut [f64]) {
        let mut after = 0.0;
        for position in (0..self.decay.len()).rev() {
            let value = &mut gradient[self.row(position)];
            let own = *value + after;
            (*value, after) = (self.renewal[position] * own, self.decay[position] * own);
        }
    }

    /// Half the log determinant of the errors' correlation.
    pub fn log_volume(&self) -> f64 {
        let runs = self.renewal.chunk_by(|left, right| left == right);
        runs.map(|run| run.len() as f64 * libm::log(run[0])).sum()
    }
}

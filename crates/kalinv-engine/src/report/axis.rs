//! The range of one side of a chart, and its ticks.

use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    Linear,
    /// Linear, with ticks on whole numbers only.
    Count,
    Log,
    /// Linear, with no ticks.
    Bare,
}

#[derive(Clone, Debug)]
pub struct Axis {
    /// For a log scale, in powers of ten.
    low: f64,
    high: f64,
    scale: Scale,
    pub label: String,
    /// For a count, what each whole number stands for.
    names: Rc<[String]>,
}

impl Axis {
    /// Covers the values that can be drawn, with a margin.
    pub fn covering(scale: Scale, values: impl IntoIterator<Item = f64>) -> Self {
        let mut axis =
            Self { low: 0.0, high: 1.0, scale, label: String::new(), names: Rc::default() };
        // The bound keeps the width of the range finite.
        let drawable = values
            .into_iter()
            .map(|value| axis.coordinate(value))
            .filter(|value| value.abs() < 1e300);
        if let Some((low, high)) =
            drawable.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
        {
            let least = match scale {
                Scale::Count => 0.5,
                _ if high > low => 1e-14 * low.abs(),
                _ if low == 0.0 => 1.0,
                _ => 0.1 * low.abs(),
            };
            let margin = (0.04 * (high - low)).max(least);
            (axis.low, axis.high) = (low - margin, high + margin);
        }
        axis
    }

    /// A log scale for positive values over more than two decades, otherwise a linear one.
    pub fn suiting(values: impl IntoIterator<Item = f64> + Clone) -> Self {
        let (low, high) = values
            .clone()
            .into_iter()
            .fold((f64::INFINITY, 0.0_f64), |(low, high), value| (low.min(value), high.max(value)));
        Self::covering(
            if low > 0.0 && high > 100.0 * low { Scale::Log } else { Scale::Linear },
            values,
        )
    }

    pub fn labelled(mut self, label: &str) -> Self {
        self.label = label.to_owned();
        self
    }

    pub fn named(self, names: Rc<[String]>) -> Self {
        Self { names, ..self }
    }

    pub fn scale(&self) -> Scale {
        self.scale
    }

    fn coordinate(&self, value: f64) -> f64 {
        if self.scale == Scale::Log { value.log10() } else { value }
    }

    /// From 0 at the low end to 1 at the high.
    pub fn fraction(&self, value: f64) -> f64 {
        (self.coordinate(value) - self.low) / (self.high - self.low)
    }

    /// The inverse of `fraction`.
    pub fn value(&self, fraction: f64) -> f64 {
        let coordinate = self.low + fraction * (self.high - self.low);
        if self.scale == Scale::Log { 10.0_f64.powf(coordinate) } else { coordinate }
    }

    /// At most `most` round values, with their labels.
    pub fn ticks(&self, most: usize) -> Vec<(f64, String)> {
        match self.scale {
            Scale::Bare => Vec::new(),
            Scale::Log if self.high.floor() > self.low.ceil() => {
                let powers = round_values(self.low, self.high, most, 1.0)
                    .0
                    .into_iter()
                    .map(|power| 10.0_f64.powf(power));
                powers.map(|value| (value, label(value, value))).collect()
            }
            _ => {
                let least_step = if self.scale == Scale::Count { 1.0 } else { 0.0 };
                let (values, step) =
                    round_values(self.value(0.0), self.value(1.0), most, least_step);
                let name = |value: f64| match &*self.names {
                    [] => Some(label(value, step)),
                    names => names.get(value as usize).filter(|_| value >= 0.0).cloned(),
                };
                values.into_iter().filter_map(|value| Some((value, name(value)?))).collect()
            }
        }
    }
}

/// The multiples of a step of 1, 2 or 5 times a power of ten, and that step.
fn round_values(low: f64, high: f64, most: usize, least_step: f64) -> (Vec<f64>, f64) {
    let rough = ((high - low) / most as f64).max(least_step);
    let power = 10.0_f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0]
        .map(|factor| factor * power)
        .into_iter()
        .find(|step| *step >= rough)
        .unwrap_or(10.0 * power);
    let first = (low / step).ceil();
    (
        (0..=most)
            .map(|index| (first + index as f64) * step)
            .filter(|value| *value <= high)
            .collect(),
        step,
    )
}

/// With the digits that tell it from its neighbour one `step` away.
fn label(value: f64, step: f64) -> String {
    let place = (step.log10() + 1e-9).floor();
    if value.abs() < step / 2.0 {
        "0".into()
    } else if (1e-3..1e6).contains(&value.abs()) && place >= -12.0 {
        format!("{value:.*}", (-place).max(0.0) as usize)
    } else {
        format!(
            "{value:.*e}",
            ((value.abs().log10() + 1e-9).floor() - place).clamp(0.0, 15.0) as usize
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(scale: Scale, values: [f64; 2]) -> Vec<String> {
        Axis::covering(scale, values).ticks(4).into_iter().map(|(_, label)| label).collect()
    }

    #[test]
    fn ticks_are_round_and_distinct() {
        assert_eq!(labels(Scale::Linear, [104.1, 104.4]), ["104.1", "104.2", "104.3", "104.4"]);
        assert_eq!(labels(Scale::Linear, [1.1e-12, 1.35e-12]), ["1.1e-12", "1.2e-12", "1.3e-12"]);
        assert_eq!(labels(Scale::Log, [0.5, 2e5]), ["1", "100", "10000"]);
        assert_eq!(labels(Scale::Count, [1.0, 1.0]), ["1"]);
    }
}

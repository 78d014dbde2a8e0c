//! The scale on which data and outputs are compared.

use std::f64::consts::LN_10;

use serde::{Deserialize, Serialize};

use crate::parameters::Short;

/// A function of data and outputs alike, after which the errors add.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DataTransform {
    /// The natural logarithm.
    Log,
    /// The logarithm to base 10.
    Log10,
    /// The square root.
    Sqrt,
}

/// A transform of value + shift.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Scale {
    pub transform: DataTransform,
    pub shift: f64,
}

impl Scale {
    /// Counts are compared by their roots, where their noise hardly depends on the mean.
    pub const OF_COUNTS: Self = Self { transform: DataTransform::Sqrt, shift: 0.0 };

    pub fn is_logarithm(self) -> bool {
        self.transform != DataTransform::Sqrt
    }

    /// Not finite outside its domain.
    pub fn apply(self, value: f64) -> f64 {
        match self.transform {
            DataTransform::Log => libm::log(value + self.shift),
            DataTransform::Log10 => libm::log10(value + self.shift),
            DataTransform::Sqrt => (value + self.shift).sqrt(),
        }
    }

    /// The inverse of [`apply`](Self::apply).
    pub fn invert(self, scaled: f64) -> f64 {
        let value = match self.transform {
            DataTransform::Log => libm::exp(scaled),
            DataTransform::Log10 => libm::exp10(scaled),
            DataTransform::Sqrt => scaled.max(0.0).powi(2),
        };
        value.min(f64::MAX) - self.shift
    }

    /// The change of the scaled value that a small `change` of the value makes.
    pub fn change(self, value: f64, change: f64) -> f64 {
        let value = value + self.shift;
        match self.transform {
            _ if change == 0.0 => 0.0,
            DataTransform::Log => change / value,
            DataTransform::Log10 => change / (value * LN_10),
            DataTransform::Sqrt => change / (2.0 * value.sqrt()),
        }
    }

    /// Why a value cannot be transformed, if so.
    pub fn fault(self, value: f64) -> Option<String> {
        let (is_inside, function) = match self.transform {
            DataTransform::Sqrt => (value + self.shift >= 0.0, "square root"),
            _ => (value + self.shift > 0.0, "logarithm"),
        };
        let shifted = || match self.shift {
            0.0 => String::new(),
            shift => format!(" after adding {}", Short(shift)),
        };
        (!is_inside && !value.is_nan())
            .then(|| format!("is {}, which has no {function}{}", Short(value), shifted()))
    }
}

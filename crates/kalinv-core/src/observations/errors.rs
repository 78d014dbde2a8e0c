//! A full description of an observation's errors, and which parts of one go together.

use serde::{Deserialize, Serialize};

use super::transform::Scale;
use super::{DataTransform, Noise};
use crate::parameters::Short;
use crate::{Error, Prior};

/// A number that describes noise.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum NoiseValue {
    /// It is this.
    Known(f64),
    /// It is learned from the data, under a weak prior that does not depend on units.
    Estimate,
    /// It is learned from the data, under this prior.
    Prior(Prior),
}

/// The shape of the errors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Distribution {
    /// Gaussian.
    #[default]
    Normal,
    /// Student's t, whose heavy tails allow for outliers. The sd is its scale.
    Student,
    /// Counts whose variance is their mean μ.
    Poisson,
    /// Counts whose variance is μ + dispersion μ².
    NegativeBinomial,
}

impl Distribution {
    pub(crate) fn is_of_counts(self) -> bool {
        matches!(self, Self::Poisson | Self::NegativeBinomial)
    }
}

/// What a datum says of the measurement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Censoring {
    /// It was this.
    Exact,
    /// It was less.
    Below,
    /// It was more.
    Above,
}

/// The errors of an observation. Fields are named for the keys of its table in a config.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Errors {
    /// Noise given in numbers.
    pub stated: Option<Noise>,
    /// In place of that: one sd for all values.
    pub sd: Option<NoiseValue>,
    /// A factor on the stated noise.
    pub noise_scale: Option<NoiseValue>,
    /// A share of the model's output, added to the sd in quadrature.
    pub proportional_sd: Option<NoiseValue>,
    /// The correlation of values one median step apart.
    pub autocorrelation: Option<NoiseValue>,
    /// Of a negative binomial.
    pub dispersion: Option<NoiseValue>,
    /// Of data and outputs alike. The noise is then in the transformed units.
    pub transform: Option<DataTransform>,
    /// Added before the transform.
    pub transform_shift: Option<f64>,
    /// The shape of the errors.
    pub distribution: Distribution,
    /// Of Student's t. Default 4.
    pub degrees_of_freedom: Option<f64>,
    /// One for each value, or empty if all are exact.
    pub censoring: Vec<Censoring>,
    /// For each value, the number of its series and its place along that, such as its time. If
    /// empty, the values are one series with equal steps.
    pub places: Vec<(usize, f64)>,
}

impl From<Noise> for Errors {
    fn from(noise: Noise) -> Self {
        Self { stated: Some(noise), ..Self::default() }
    }
}

impl Errors {
    pub(crate) fn is_censored(&self) -> bool {
        self.censoring.iter().any(|censoring| *censoring != Censoring::Exact)
    }

    /// Whether the stated noise has correlations of its own.
    pub(super) fn is_coupled(&self) -> bool {
        matches!(self.stated, Some(Noise::Covariance(_) | Noise::Samples { .. }))
    }

    pub(super) fn scale(&self) -> Option<Scale> {
        let shift = self.transform_shift.unwrap_or(0.0);
        let asked = self.transform.map(|transform| Scale { transform, shift });
        asked.or(self.distribution.is_of_counts().then_some(Scale::OF_COUNTS))
    }

    /// Refuses keys that do not go together, with the reason.
    pub(super) fn check(&self, count: usize) -> Result<(), Error> {
        let distribution = self.distribution;
        let (counts, coupled, censored) =
            (distribution.is_of_counts(), self.is_coupled(), self.is_censored());
        let (stated, transformed) = (self.stated.is_some(), self.transform.is_some());
        let (proportional, serial) =
            (self.proportional_sd.is_some(), self.autocorrelation.is_some());
        let level = match &self.stated {
            Some(Noise::RelativeSd(_)) => "relative_sd",
            Some(Noise::Covariance(_)) => "covariance",
            Some(Noise::Samples { .. }) => "samples",
            _ => "sd",
        };
        let has_level = stated || self.sd.is_some();
        let own_variance = "the variance of a count follows from its mean, so remove this. For more scatter, use distribution = \"negative_binomial\" with dispersion = \"estimate\"";
        let only_sds = "this needs independent errors, and `covariance` or `samples` correlate them; give `sd` instead, or remove this";
        let misfit = |list: usize| list != 0 && list != count;
        #[rustfmt::skip]
        let faults = [
            (misfit(self.censoring.len()), "censored", "give one censoring for each value"),
            (misfit(self.places.len()), "places", "give one place for each value"),
            (self.places.iter().any(|place| !place.1.is_finite()), "places", "a place is not finite"),
            (stated && self.sd.is_some(), "sd", "the noise is stated already; to estimate its size, write noise_scale = \"estimate\""),
            (counts && has_level, level, own_variance),
            (counts && proportional, "proportional_sd", own_variance),
            (counts && self.noise_scale.is_some(), "noise_scale", own_variance),
            (counts && transformed, "transform", "counts are compared as they are; remove this, or the `distribution`"),
            (counts && serial, "autocorrelation", "correlated counts have no likelihood in closed form; use transform = \"sqrt\" and an `sd` in place of the `distribution`"),
            (counts && censored, "censored", "counts cannot be censored; use transform = \"sqrt\" and an `sd` in place of the `distribution`"),
            (!(counts || has_level || proportional), "sd", "the noise is not described; write sd = 0.1, or sd = \"estimate\" if you do not know it"),
            (!stated && self.noise_scale.is_some(), "noise_scale", "this multiplies noise given in numbers by `sd`, `relative_sd`, `covariance` or `samples`, and there is none; remove it"),
            (coupled && proportional, "proportional_sd", only_sds),
            (coupled && serial, "autocorrelation", only_sds),
            (coupled && censored, "censored", only_sds),
            (coupled && distribution == Distribution::Student, "distribution", only_sds),
            (serial && censored, "autocorrelation", "correlated errors of censored values have no likelihood in closed form; remove this and thin the data until neighbours are independent, or make the censored values missing"),
            (transformed && proportional, "proportional_sd", "a share of a transformed value means nothing, and with transform = \"log\" an `sd` is a share already; keep one of the two"),
            (transformed && level == "relative_sd", level, "a share of a transformed value means nothing, and with transform = \"log\" an `sd` is a share already; write `sd`"),
            (!transformed && self.transform_shift.is_some(), "transform_shift", "there is no `transform` to shift; add one, or remove this"),
            (self.transform_shift.is_some_and(|shift| !shift.is_finite()), "transform_shift", "the shift must be a finite number"),
            (distribution != Distribution::Student && self.degrees_of_freedom.is_some(), "degrees_of_freedom", "this is for distribution = \"student\"; add that, or remove this"),
            (distribution != Distribution::NegativeBinomial && self.dispersion.is_some(), "dispersion", "this is for distribution = \"negative_binomial\"; write that, or remove this"),
            (distribution == Distribution::NegativeBinomial && self.dispersion.is_none(), "dispersion", "a negative binomial needs its `dispersion` d, for a variance of μ + d μ²; write dispersion = \"estimate\" if you do not know it"),
        ];
        if let Some((_, key, message)) = faults.into_iter().find(|fault| fault.0) {
            return Err(Error::invalid(key, message));
        }
        match self.degrees_of_freedom.filter(|freedom| !(0.5..=1e6).contains(freedom)) {
            Some(freedom) => Err(Error::invalid(
                "degrees_of_freedom",
                format!("the degrees of freedom must be from 0.5 to 1e6, found {}", Short(freedom)),
            )),
            None => Ok(()),
        }
    }

    /// Refuses data that these errors cannot have produced. `place` names a value by its index.
    pub(super) fn check_data(
        &self,
        values: &[f64],
        place: &dyn Fn(usize) -> String,
    ) -> Result<(), Error> {
        let is_exact = |index| self.censoring.get(index).is_none_or(|c| *c == Censoring::Exact);
        let is_only_proportional =
            self.stated.is_none() && self.sd.is_none() && self.proportional_sd.is_some();
        let fault = |index: usize, value: f64| {
            if value.is_infinite() {
                Some("is infinite; give a number, or `nan` if it is missing".to_owned())
            } else if self.distribution.is_of_counts() {
                (value < 0.0 || value.fract() != 0.0 || value > 1e15).then(|| {
                    format!("is {}, and a count is a whole number from 0 to 1e15; give the counts themselves, and list a marker of a gap under `missing`", Short(value))
                })
            } else if is_only_proportional && value == 0.0 && is_exact(index) {
                Some("is 0, which `proportional_sd` alone leaves without noise; add an `sd`".into())
            } else {
                let fault = self.scale()?.fault(value)?;
                Some(format!("{fault}; add a `transform_shift`, or mark it as missing or censored"))
            }
        };
        let present = || values.iter().copied().enumerate().filter(|(_, value)| !value.is_nan());
        if let Some((index, fault)) =
            present().find_map(|(index, value)| Some((index, fault(index, value)?)))
        {
            return Err(Error::invalid("values", format!("the value at {} {fault}", place(index))));
        }
        // With a known noise, limits alone are constraints on the model.
        let is_known =
            self.stated.is_some() && self.noise_scale.is_none() && self.proportional_sd.is_none();
        if !is_known && present().next().is_some() && !present().any(|(index, _)| is_exact(index)) {
            let message = "every value is censored, which tells nothing of the noise; give at least one measured value, or only an `sd` in numbers";
            return Err(Error::invalid("values", message));
        }
        Ok(())
    }
}

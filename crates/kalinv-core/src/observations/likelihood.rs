//! The likelihood of an observation whose noise is unknown or not Gaussian.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use super::law::Law;
use super::spread::Spread;
use super::values::{Role, Setting, Unknown, Values};
use crate::parameters::Short;
use crate::{Censoring, Distribution, Error, Errors, NoiseValue, Observation};

/// With fewer values, nothing but a prior can say how large their noise is.
const LEAST_VALUES: usize = 3;

/// Of Student's t, unless given: heavy enough for outliers, and it loses little on clean data.
const DEGREES_OF_FREEDOM: f64 = 4.0;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Likelihood {
    pub(crate) distribution: Distribution,
    /// Of Student's t.
    pub(crate) freedom: f64,
    /// With those that are learned at zero.
    known: Values,
    unknowns: Vec<Unknown>,
    /// Each datum in the departures' units, if the noise depends on the output.
    pub(crate) data: Vec<f64>,
    /// Empty if all are exact.
    censoring: Vec<Censoring>,
    /// The number of values that are not censored.
    pub(crate) measured: usize,
}

impl Likelihood {
    /// `None` if the observation's whitening has left standard normal errors.
    pub fn new(errors: &Errors, observation: &Observation) -> Result<Option<Self>, Error> {
        let given = [
            (Role::Sd, &errors.sd),
            (Role::NoiseScale, &errors.noise_scale),
            (Role::ProportionalSd, &errors.proportional_sd),
            (Role::Autocorrelation, &errors.autocorrelation),
            (Role::Dispersion, &errors.dispersion),
        ];
        let is_plain = given.iter().all(|(_, value)| value.is_none())
            && errors.distribution == Distribution::Normal
            && !errors.is_censored();
        if is_plain || observation.observed() == 0 {
            return Ok(None);
        }
        let values = errors.censoring.iter().zip(observation.values());
        let censoring: Vec<Censoring> =
            values.filter(|(_, value)| !value.is_nan()).map(|(censoring, _)| *censoring).collect();
        let censored = censoring.iter().filter(|own| **own != Censoring::Exact).count();
        let (measured, is_proportional) =
            (observation.observed() - censored, errors.proportional_sd.is_some());
        let setting = Setting {
            spread: Spread::of(observation),
            has_outliers: errors.distribution == Distribution::Student,
            has_two_parts: is_proportional && (errors.stated.is_some() || errors.sd.is_some()),
            series: observation.series(),
        };

        let mut known = Values { level: f64::from(errors.stated.is_some()), ..Values::default() };
        let mut unknowns = Vec::new();
        for (role, value) in
            given.into_iter().filter_map(|(role, value)| Some((role, value.as_ref()?)))
        {
            if matches!(value, NoiseValue::Estimate) && measured < LEAST_VALUES {
                let message = format!(
                    "it takes at least {LEAST_VALUES} measured values to estimate this, found {measured}; give a number or a prior, or put values with the same noise into one observation"
                );
                return Err(Error::invalid(role.key(), message));
            }
            unknowns.extend(role.unknown(value, &setting)?);
            *known.of(role) = if let NoiseValue::Known(number) = value { *number } else { 0.0 };
        }
        let data = observation.data().zip(observation.units()).map(|(datum, unit)| datum / unit);
        let needs_data = is_proportional || errors.distribution.is_of_counts();
        Ok(Some(Self {
            distribution: errors.distribution,
            freedom: errors.degrees_of_freedom.unwrap_or(DEGREES_OF_FREEDOM),
            known,
            unknowns,
            data: if needs_data { data.collect() } else { Vec::new() },
            censoring: if censored > 0 { censoring } else { Vec::new() },
            measured,
        }))
    }

    pub fn distribution(&self) -> Distribution {
        self.distribution
    }

    pub fn censoring(&self) -> &[Censoring] {
        &self.censoring
    }

    pub fn unknowns(&self) -> &[Unknown] {
        &self.unknowns
    }

    pub fn estimates(&self, role: Role) -> bool {
        self.unknowns.iter().any(|unknown| unknown.role == role)
    }

    /// Whether this noise value is learned, or known and not zero.
    pub fn has(&self, role: Role) -> bool {
        self.estimates(role) || *self.known.clone().of(role) != 0.0
    }

    /// Whether its logarithm is quadratic in the departures.
    pub(crate) fn is_gaussian(&self) -> bool {
        self.distribution == Distribution::Normal
            && self.data.is_empty()
            && self.censoring.is_empty()
    }

    /// Whether it depends on the departures through their sum of squares alone.
    pub(crate) fn is_spherical(&self) -> bool {
        self.is_gaussian() && !self.has(Role::Autocorrelation)
    }

    /// The known values, and each learned one as given.
    pub(crate) fn values(&self, learned: impl Fn(usize, &Unknown) -> f64) -> Values {
        let mut values = self.known;
        for (index, unknown) in self.unknowns.iter().enumerate() {
            *values.of(unknown.role) = learned(index, unknown);
        }
        values
    }

    /// With the learned ones at these standard normal scores of their priors.
    pub(crate) fn at_scores(&self, scores: &DVector<f64>) -> Values {
        self.values(|index, unknown| unknown.prior.at_score(scores[index]))
    }

    /// With the learned ones at their first guesses.
    pub fn start(&self) -> Values {
        self.values(|_, unknown| unknown.prior.at_score(unknown.first_score))
    }

    pub fn law<'a>(&'a self, observation: &Observation, values: Values) -> Law<'a> {
        let series = observation.series().filter(|_| self.has(Role::Autocorrelation));
        Law::new(self, values, series.map(|series| series.markov(values.correlation)))
    }

    /// Why a datum cannot have come from this output, if so.
    pub fn fault(&self, output: f64, datum: f64) -> Option<String> {
        if !self.distribution.is_of_counts() {
            let is_noiseless = output == 0.0 && !self.has(Role::Sd) && !self.has(Role::NoiseScale);
            return is_noiseless.then(|| {
                "is 0, which `proportional_sd` alone leaves without noise; add an `sd`".into()
            });
        }
        (output < 0.0 || (output == 0.0 && datum > 0.0)).then(|| {
            format!(
                "is {}, which cannot be the mean of a count of {datum}; keep the model's mean above 0, as by a small background rate",
                Short(output)
            )
        })
    }
}

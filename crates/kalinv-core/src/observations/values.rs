//! The numbers that describe noise: their ranges, their default priors and their first guesses.

use serde::{Deserialize, Serialize};

use super::Series;
use super::spread::Spread;
use crate::parameters::Short;
use crate::{Error, NoiseValue, Prior};

/// The default prior of a level spans these shares of the data's own spread. The lower one is the
/// floor that an exact fit stops at: far below real noise, yet above a solver's rounding.
const LEVELS: (f64, f64) = (1e-6, 100.0);

/// The first guess of a level, as a share of the data's spread or of the output. It is on the low
/// side, so that the data pull the search as hard as known noise would. From 0.01 to 0.05 does as well
/// on published problems; a lower one draws the sigma points in for nothing.
const FIRST_LEVEL: f64 = 0.03;

/// A guess farther out in a prior than the first of these is replaced by its quantile at the second.
/// A vague gamma prior has every plausible value some four sds from its median.
const FARTHEST_SCORE: f64 = 6.0;
const NEAREST_SCORE: f64 = 3.0;

/// The largest default share of the output. Far below it such noise stops being Gaussian.
const LARGEST_SHARE: f64 = 10.0;

/// The median and the sd of the logarithm of the default dispersion: 95% from 0.001 to 13.
const DISPERSION: (f64, f64) = (0.1, 2.5);

/// What a noise value stands for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Role {
    Sd,
    NoiseScale,
    ProportionalSd,
    Autocorrelation,
    Dispersion,
}

/// All noise values of one observation. One that does not apply is zero.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Values {
    /// The sd, in the departures' units.
    pub level: f64,
    pub proportion: f64,
    pub correlation: f64,
    pub dispersion: f64,
}

impl Values {
    pub fn of(&mut self, role: Role) -> &mut f64 {
        match role {
            Role::Sd | Role::NoiseScale => &mut self.level,
            Role::ProportionalSd => &mut self.proportion,
            Role::Autocorrelation => &mut self.correlation,
            Role::Dispersion => &mut self.dispersion,
        }
    }
}

/// What the defaults of an observation's noise values go by.
pub(super) struct Setting<'a> {
    pub spread: Spread,
    pub has_outliers: bool,
    /// Whether there is both a level and a proportion, so that either may be nothing.
    pub has_two_parts: bool,
    pub series: Option<&'a Series>,
}

/// A noise value that is learned.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Unknown {
    pub role: Role,
    pub prior: Prior,
    pub has_default_prior: bool,
    /// The standard normal score of its first guess under the prior.
    pub first_score: f64,
}

impl Role {
    pub fn key(self) -> &'static str {
        match self {
            Self::Sd => "sd",
            Self::NoiseScale => "noise_scale",
            Self::ProportionalSd => "proportional_sd",
            Self::Autocorrelation => "autocorrelation",
            Self::Dispersion => "dispersion",
        }
    }

    /// Whether the noise's sd is proportional to it.
    pub fn is_scale(self) -> bool {
        matches!(self, Self::Sd | Self::NoiseScale | Self::ProportionalSd)
    }

    fn range(self, series: Option<&Series>) -> (f64, f64) {
        match self {
            Self::Autocorrelation if series.is_some_and(Series::is_even) => (-1.0, 1.0),
            Self::Autocorrelation => (0.0, 1.0),
            _ => (0.0, f64::INFINITY),
        }
    }

    pub fn check_known(self, value: f64, series: Option<&Series>) -> Result<(), Error> {
        let (lower, upper) = self.range(series);
        let may_be_zero = matches!(self, Self::Autocorrelation | Self::Dispersion);
        if (lower < value && value < upper.min(1e100)) || (may_be_zero && value == 0.0) {
            return Ok(());
        }
        let range = match (self, lower) {
            (Self::Autocorrelation, 0.0) => "at least 0, since the steps are uneven, and below 1",
            (Self::Autocorrelation, _) => "above -1 and below 1",
            (Self::Dispersion, _) => "a finite number that is not negative",
            _ => "a finite number above 0",
        };
        let message = format!("`{}` must be {range}, found {}", self.key(), Short(value));
        Err(Error::invalid(self.key(), message))
    }

    fn default_prior(self, setting: &Setting) -> Result<Prior, Error> {
        // A log-uniform prior would put most of its mass on either of two parts being nothing.
        let weak = if setting.has_two_parts { Prior::uniform } else { Prior::loguniform };
        let Spread { whole, typical, size, smallest } = setting.spread;
        // Beside a proportion, a level is the noise of the smallest values.
        let floor = LEVELS.0 * if setting.has_two_parts { typical.min(smallest) } else { typical };
        match self {
            Self::Sd => weak(floor.max(f64::MIN_POSITIVE), LEVELS.1 * whole),
            Self::NoiseScale => weak(floor.max(f64::MIN_POSITIVE), LEVELS.1 * whole.max(1.0)),
            Self::ProportionalSd => weak(LEVELS.0 * (typical / size).min(1.0), LARGEST_SHARE),
            Self::Autocorrelation => Prior::uniform(self.range(setting.series).0, 1.0),
            Self::Dispersion => {
                Prior::latent_normal(libm::log(DISPERSION.0), DISPERSION.1, 0.0, f64::INFINITY)
            }
        }
    }

    fn check_prior(self, prior: &Prior, series: Option<&Series>) -> Result<(), Error> {
        let ((lower, upper), allowed) = (prior.bounds(), self.range(series));
        let message = if prior.is_flat() {
            "a flat prior on noise has no posterior; write \"estimate\" for a weak one".to_owned()
        } else if prior.start != prior.latent {
            "noise is fitted without a search, so it has no `start` or `start_sd`".to_owned()
        } else if lower < allowed.0 || upper > allowed.1 {
            let bounds = match allowed {
                (lower, 1.0) => format!("lower = {lower} and upper = 1"),
                _ => "lower = 0, or use prior = \"lognormal\"".to_owned(),
            };
            format!("its prior allows values that `{}` cannot have; add {bounds}", self.key())
        } else {
            return Ok(());
        };
        Err(Error::invalid(self.key(), message))
    }

    /// `None` for a known value, which is only checked.
    pub(super) fn unknown(
        self,
        value: &NoiseValue,
        setting: &Setting,
    ) -> Result<Option<Unknown>, Error> {
        let prior = match value {
            NoiseValue::Known(known) => {
                return self.check_known(*known, setting.series).map(|()| None);
            }
            NoiseValue::Prior(prior) => {
                self.check_prior(prior, setting.series).map(|()| prior.clone())
            }
            NoiseValue::Estimate => self.default_prior(setting).map_err(|_| {
                Error::invalid(
                    self.key(),
                    "the data are too large or small to compute with; rescale them",
                )
            }),
        }?;
        let guess = match self {
            Self::Sd | Self::NoiseScale if setting.has_outliers => {
                FIRST_LEVEL * setting.spread.typical
            }
            Self::Sd | Self::NoiseScale => FIRST_LEVEL * setting.spread.whole,
            Self::ProportionalSd => FIRST_LEVEL,
            Self::Autocorrelation => 0.0,
            Self::Dispersion => DISPERSION.0,
        };
        let has_default_prior = matches!(value, NoiseValue::Estimate);
        let nearest = NEAREST_SCORE.copysign(guess - prior.at_score(0.0));
        let score = prior.score_of(guess).filter(|score| score.abs() < FARTHEST_SCORE);
        // A user's prior that expects less noise is the more hopeful guess.
        let highest = if has_default_prior || !self.is_scale() { f64::MAX } else { 0.0 };
        let first_score = score.unwrap_or(nearest).min(highest);
        Ok(Some(Unknown { role: self, prior, has_default_prior, first_score }))
    }
}

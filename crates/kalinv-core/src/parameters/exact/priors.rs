//! From the numbers that state an exact prior to its law.

use libm::{log, pow};

use super::{Exact, Law};
use crate::Error;
use crate::parameters::matching::largest_sd;
use crate::parameters::prior::{Family, Gaussian, finite_interval, interval, latent_of, positive};
use crate::parameters::transform::Transform;
use crate::parameters::{Prior, Short};

/// The shapes of a gamma or beta prior, and the degrees of freedom, that keep the map accurate.
const SHAPES: std::ops::RangeInclusive<f64> = 1e-6..=1e12;

impl Prior {
    /// A normal distribution with this mean and sd, cut off at bounds of which one may be infinite.
    pub fn truncated_normal(
        location: f64,
        scale: f64,
        lower: f64,
        upper: f64,
    ) -> Result<Self, Error> {
        latent_of("location", location, Transform::Identity)?;
        positive("scale", scale)?;
        if interval(lower, upper)? == Transform::Identity {
            let message = "a truncated normal prior needs `lower` or `upper` or both; without bounds, write prior = \"normal\" with `mean` and `sd`";
            return Err(Error::invalid("lower", message));
        }
        let family = Family::TruncatedNormal { location, scale };
        Self::exact(family, Law::Normal { location, scale }, lower, upper)
    }

    /// Student's t, cut off at bounds that may be infinite. One degree of freedom is Cauchy's.
    pub fn student(
        location: f64,
        scale: f64,
        degrees_of_freedom: f64,
        lower: f64,
        upper: f64,
    ) -> Result<Self, Error> {
        latent_of("location", location, Transform::Identity)?;
        positive("scale", scale)?;
        let freedom = degrees_of_freedom;
        if !SHAPES.contains(&freedom) {
            let message = format!(
                "`degrees_of_freedom` must be from 1e-6 to 1e12, found {}; 1 gives a Cauchy prior, and many give a normal one",
                Short(freedom)
            );
            return Err(Error::invalid("degrees_of_freedom", message));
        }
        let family = Family::Student { location, scale, freedom };
        Self::exact(family, Law::Student { location, scale, freedom }, lower, upper)
    }

    /// A gamma prior with this mean and sd.
    pub fn gamma(mean: f64, sd: f64) -> Result<Self, Error> {
        Self::gamma_of_power(mean, sd, 1.0)
    }

    /// The prior of a positive value whose `power` has a gamma prior with this mean and sd. A power
    /// of -1 gives an inverse gamma prior, and -2 the prior of an sd whose precision is gamma.
    pub fn gamma_of_power(mean: f64, sd: f64, power: f64) -> Result<Self, Error> {
        positive("mean", mean)?;
        positive("sd", sd)?;
        let (centre, shape) = (pow(mean, 1.0 / power), (mean / sd).powi(2));
        if !power.is_normal() || !centre.is_normal() {
            let message = format!(
                "`power` must be a finite number that is not near 0, found {}; -2 puts the prior on 1 / value²",
                Short(power)
            );
            return Err(Error::invalid("power", message));
        }
        check_shape(shape, sd)?;
        let family = Family::Gamma { mean, sd, power };
        Self::exact(family, Law::Gamma { centre, shape, power }, 0.0, f64::INFINITY)
    }

    /// A beta prior with this mean and sd, stretched to lie between the bounds.
    pub fn beta(mean: f64, sd: f64, lower: f64, upper: f64) -> Result<Self, Error> {
        finite_interval(lower, upper)?;
        latent_of("mean", mean, Transform::onto(lower, upper))?;
        positive("sd", sd)?;
        let (below, above) = (mean - lower, upper - mean);
        let sum = (below / sd) * (above / sd) - 1.0;
        if sum <= 0.0 {
            let [limit, mean, sd, lower, upper] =
                [largest_sd(mean, lower, upper), mean, sd, lower, upper].map(Short);
            let message = format!(
                "a beta prior with a mean of {mean} in ({lower}, {upper}) needs an sd below {limit}, found {sd}"
            );
            return Err(Error::invalid("sd", message));
        }
        let [a, b] = [below, above].map(|distance| sum * (distance / (upper - lower)));
        check_shape(a, sd).and(check_shape(b, sd))?;
        Self::exact(Family::Beta { mean, sd }, Law::Beta { a, b, lower, upper }, lower, upper)
    }

    /// A lognormal prior by its median and its geometric sd: two thirds of it lie within that
    /// factor of the median.
    pub fn lognormal_by_median(median: f64, factor: f64) -> Result<Self, Error> {
        positive("median", median)?;
        if !(factor > 1.0 && factor.is_finite()) {
            let message = format!(
                "`factor` must be a finite number above 1, found {}; it is the exponential of the sd of the logarithm, so 2 means from half to twice the median",
                Short(factor)
            );
            return Err(Error::invalid("factor", message));
        }
        let latent = Gaussian { mean: log(median), sd: log(factor) };
        Ok(Self::new(Family::LognormalByMedian { median, factor }, Transform::Above(0.0), latent))
    }

    /// Cuts a lognormal prior off at bounds, which may be 0 and infinity. Its start is reset.
    pub fn truncated(self, lower: f64, upper: f64) -> Result<Self, Error> {
        let is_lognormal =
            matches!(self.family, Family::Lognormal { .. } | Family::LognormalByMedian { .. });
        if !is_lognormal || self.transform != Transform::Above(0.0) {
            return Err(Error::invalid("prior", "only a whole lognormal prior can be truncated"));
        }
        if lower < 0.0 {
            let message = format!(
                "a lognormal prior lies above 0, so `lower` cannot be {}; remove it",
                Short(lower)
            );
            return Err(Error::invalid("lower", message));
        }
        if interval(lower, upper)? == self.transform {
            return Ok(Self::new(self.family, self.transform, self.latent));
        }
        let median = self.transform.physical(self.latent.mean);
        Self::exact(self.family, Law::Lognormal { median, log_sd: self.latent.sd }, lower, upper)
    }

    /// Whether the model gets different values around the start. Much of a vague gamma or beta prior
    /// can lie closer to a bound than floating point resolves, and a search would see no slope there.
    pub fn resolves_its_start(&self) -> bool {
        let Transform::Exact(exact) = &self.transform else { return true };
        let z = self.start.mean;
        let back = self.transform.latent(exact.physical(z));
        back.is_some_and(|back| (back - z).abs() < 1e-4)
    }

    fn exact(family: Family, law: Law, lower: f64, upper: f64) -> Result<Self, Error> {
        interval(lower, upper)?;
        let exact = Exact::new(law, lower, upper).ok_or_else(|| {
            let message = format!(
                "the prior's share in ({}, {}) is beyond floating point; check the units of the bounds",
                Short(lower),
                Short(upper)
            );
            Error::invalid(if lower.is_finite() { "lower" } else { "upper" }, message)
        })?;
        Ok(Self::new(family, Transform::Exact(exact), Gaussian::STANDARD))
    }
}

fn check_shape(shape: f64, sd: f64) -> Result<(), Error> {
    if SHAPES.contains(&shape) {
        return Ok(());
    }
    let message = format!(
        "an sd of {} gives a shape of {}, which must be from 1e-6 to 1e12; {} `sd`",
        Short(sd),
        Short(shape),
        if shape < 1.0 { "lower" } else { "raise" }
    );
    Err(Error::invalid("sd", message))
}

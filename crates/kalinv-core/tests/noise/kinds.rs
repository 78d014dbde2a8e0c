//! A nonlinear model, and data sets for it with each kind of noise.

use kalinv_core::{Censoring, DataTransform, Distribution, Errors, Noise, Prior};
use rand::RngExt;
use rand_distr::{Gamma, Poisson, StudentT};

use crate::support::{ESTIMATE, correlated, errors, known, normal, rng};

pub const VALUES: usize = 100;

pub fn priors() -> Vec<Prior> {
    [(100.0, 40.0), (0.5, 0.15), (10.0, 4.0)]
        .map(|(mean, sd)| Prior::lognormal(mean, sd).unwrap())
        .into()
}

pub fn decay(t: &[f64]) -> Vec<f64> {
    (0..VALUES).map(|i| t[0] * (-t[1] * 12.0 * i as f64 / VALUES as f64).exp() + t[2]).collect()
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Level,
    Scale,
    Proportional,
    Mixed,
    Log,
    Correlated,
    CorrelatedShare,
    Student,
    Outliers,
    Poisson,
    Overdispersed,
    Censored,
}

pub const KINDS: [Kind; 12] = {
    use Kind::*;
    [
        Level,
        Scale,
        Proportional,
        Mixed,
        Log,
        Correlated,
        CorrelatedShare,
        Student,
        Outliers,
        Poisson,
        Overdispersed,
        Censored,
    ]
};

pub struct DataSet {
    pub truth: Vec<f64>,
    pub data: Vec<f64>,
    /// With every noise value to be estimated.
    pub unknown: Errors,
    /// With each as it was in truth.
    pub known: Errors,
}

impl Kind {
    /// The truth is drawn from the prior, so an exact posterior covers it 95% of the time.
    pub fn data_set(self, seed: u64) -> DataSet {
        let mut rng = rng(seed + 1000 * self as u64);
        let truth: Vec<f64> =
            priors().iter().map(|prior| prior.at_score(normal(&mut rng))).collect();
        let serial = matches!(self, Self::Correlated | Self::CorrelatedShare);
        let noise = correlated(&mut rng, VALUES, if serial { 0.8 } else { 0.0 });
        let stated: Vec<f64> = (0..VALUES).map(|i| 1.0 + (i % 3) as f64).collect();
        let draw = |((mean, z), sd): ((f64, f64), &f64)| match self {
            Self::Level | Self::Correlated => mean + 3.0 * z,
            Self::Scale => mean + 1.5 * sd * z,
            Self::Proportional => mean * (1.0 + 0.2 * z),
            Self::CorrelatedShare => mean * (1.0 + 0.1 * z),
            Self::Mixed => mean + z * (0.1 * mean).hypot(2.0),
            Self::Log | Self::Censored => mean * (0.3 * z).exp(),
            Self::Student => mean + 2.0 * rng.sample(StudentT::new(4.0).unwrap()),
            Self::Outliers => mean + z * if rng.random_bool(0.02) { 60.0 } else { 3.0 },
            Self::Poisson => rng.sample(Poisson::new(mean).unwrap()),
            Self::Overdispersed => {
                let rate = mean * rng.sample(Gamma::new(5.0, 0.2).unwrap());
                rng.sample(Poisson::new(rate).unwrap())
            }
        };
        let mut data: Vec<f64> =
            decay(&truth).into_iter().zip(noise).zip(&stated).map(draw).collect();
        let limit = 1.2 * truth[2];
        let side = |value: &f64| if *value < limit { Censoring::Below } else { Censoring::Exact };
        let censoring: Vec<Censoring> = data.iter().map(side).collect();
        if self == Self::Censored {
            data.iter_mut().for_each(|value| *value = value.max(limit));
        }
        let [unknown, known] = [false, true].map(|is_known| {
            let value = |truth: f64| if is_known { known(truth) } else { ESTIMATE };
            errors(|e| match self {
                Self::Level => e.sd = value(3.0),
                Self::Scale => {
                    (e.stated, e.noise_scale) = (Some(Noise::Sd(stated.clone())), value(1.5))
                }
                Self::Proportional => e.proportional_sd = value(0.2),
                Self::Mixed => (e.sd, e.proportional_sd) = (value(2.0), value(0.1)),
                Self::Log => (e.sd, e.transform) = (value(0.3), Some(DataTransform::Log)),
                Self::Correlated => (e.sd, e.autocorrelation) = (value(3.0), value(0.8)),
                Self::CorrelatedShare => {
                    (e.proportional_sd, e.autocorrelation) = (value(0.1), value(0.8))
                }
                Self::Student => (e.sd, e.distribution) = (value(2.0), Distribution::Student),
                Self::Outliers => (e.sd, e.distribution) = (value(2.6), Distribution::Student),
                Self::Poisson => e.distribution = Distribution::Poisson,
                Self::Overdispersed => {
                    (e.dispersion, e.distribution) = (value(0.2), Distribution::NegativeBinomial)
                }
                Self::Censored => {
                    (e.sd, e.transform) = (value(0.3), Some(DataTransform::Log));
                    e.censoring = censoring.clone();
                }
            })
        });
        DataSet { truth, data, unknown, known }
    }
}

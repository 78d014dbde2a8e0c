//! The state of whichever method was chosen.

use serde::{Deserialize, Serialize};

use crate::filters::{Filter, Gaussian, System, check_options};
use crate::method::{Context, Method};
use crate::safeguard::{FirstVersion, Safeguarded};
use crate::samplers::Sampler;
use crate::{Error, Estimate, Settings};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(from = "Stored")]
pub(crate) enum State {
    Filter(Box<Filter>),
    Sampler(Box<Sampler>),
    StepControl(Box<Safeguarded>),
}

/// A state as any release has written it.
#[derive(Deserialize)]
enum Stored {
    Filter(Box<Filter>),
    Sampler(Box<Sampler>),
    StepControl(Box<Safeguarded>),
    Safeguarded(Box<FirstVersion>),
}

impl From<Stored> for State {
    fn from(stored: Stored) -> Self {
        match stored {
            Stored::Filter(method) => Self::Filter(method),
            Stored::Sampler(method) => Self::Sampler(method),
            Stored::StepControl(method) => Self::StepControl(method),
            Stored::Safeguarded(first) => Self::StepControl(Box::new((*first).into())),
        }
    }
}

impl State {
    /// Checks the settings against the problem, and starts the method.
    pub fn new(context: &Context) -> Result<Self, Error> {
        Ok(if !context.settings.name.is_filter() {
            Self::Sampler(Box::new(Sampler::new(context)?))
        } else if context.settings.is_safeguarded() {
            check_options(context.problem, context.settings)?;
            let start = Gaussian::start(context.problem.prior());
            Self::StepControl(Box::new(Safeguarded::starting_from(context, start)))
        } else {
            Self::Filter(Box::new(Filter::new(context)?))
        })
    }

    /// A method whose whole memory is its estimate, started from that. `None` for any other.
    pub fn starting_from(context: &Context, estimate: &Estimate) -> Option<Self> {
        let (name, n) = (context.settings.name, context.problem.dimension());
        let is_gaussian = name.is_filter() && !name.is_ensemble();
        let fits = estimate.mean.len() == n && estimate.factor.shape() == (n, n);
        (is_gaussian && fits && System::new(context.settings).forgets()).then(|| {
            let start = Gaussian { mean: estimate.mean.clone(), factor: estimate.factor.clone() };
            if context.settings.is_safeguarded() {
                Self::StepControl(Box::new(Safeguarded::starting_from(context, start)))
            } else {
                Self::Filter(Box::new(Filter::starting_from(context, start)))
            }
        })
    }

    /// The most points in one batch, found without allocating them.
    pub fn largest_batch(settings: &Settings, dimension: usize) -> usize {
        if settings.is_safeguarded() {
            Safeguarded::largest_batch(settings, dimension)
        } else if settings.name.is_filter() {
            Filter::largest_batch(settings, dimension)
        } else {
            Sampler::largest_batch(settings, dimension)
        }
    }

    pub fn method(&self) -> &dyn Method {
        match self {
            Self::Filter(method) => &**method,
            Self::Sampler(method) => &**method,
            Self::StepControl(method) => &**method,
        }
    }

    pub fn method_mut(&mut self) -> &mut dyn Method {
        match self {
            Self::Filter(method) => &mut **method,
            Self::Sampler(method) => &mut **method,
            Self::StepControl(method) => &mut **method,
        }
    }
}

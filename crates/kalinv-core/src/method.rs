//! What every filter and sampler is to the rest of the crate.

use nalgebra::{DMatrix, DVector};
use rand_chacha::ChaCha8Rng;
use serde::{Deserialize, Serialize};

use crate::filters::Filter;
use crate::safeguard::Safeguarded;
use crate::samplers::Sampler;
use crate::{Convergence, Error, Estimate, Fit, Problem, Settings, random};

/// A state that asks for points and is told their residuals.
///
/// Methods see whitened residuals, so to them the data are zero and the noise is the identity.
pub(crate) trait Method {
    /// The points wanted next. Called once after `new` and once after each `tell`.
    fn ask(&self, context: &Context) -> Result<Points, Error>;

    /// Takes the residuals at `points`. Returns `None` if the iteration needs another batch.
    fn tell(
        &mut self,
        context: &Context,
        points: &Points,
        residuals: Residuals,
    ) -> Result<Option<Step>, Error>;

    /// The answer as of the last whole iteration.
    fn estimate(&self, context: &Context) -> Estimate;
}

/// What a method may read besides its own state.
pub(crate) struct Context<'a> {
    pub problem: &'a Problem,
    pub settings: &'a Settings,
    /// Iterations finished so far.
    pub iterations: u64,
    /// Batches told so far.
    pub batches: u64,
}

impl Context<'_> {
    /// A random stream of its own for this batch, `purpose` (8 bytes count) and `index`.
    pub fn stream(&self, purpose: &str, index: usize) -> ChaCha8Rng {
        random::stream(self.settings.seed, self.batches, purpose, index as u64)
    }
}

/// The points of one batch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Points {
    /// n × k, one column a point.
    pub latent: DMatrix<f64>,
    /// Under bi-fidelity, this many leading columns go to the high-fidelity model.
    pub accurate: usize,
    /// Under bi-fidelity, where the two models are compared.
    pub anchor: Anchor,
    /// Whether the model's Jacobian at the first point is wanted.
    pub jacobian: bool,
}

/// Where the gap between the two models is measured.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Anchor {
    /// Where it last was, as for replaced points and trial steps.
    Unchanged,
    /// At the first point, which is accurate.
    FirstPoint,
    /// At a point outside the batch, such as an ensemble's mean.
    At(DVector<f64>),
    /// At a point whose high-fidelity residual the method already has.
    Known { point: DVector<f64>, residual: DVector<f64> },
}

/// The whitened residuals of one batch.
pub(crate) struct Residuals {
    /// m × k, one column a point. The column of a failed point is zero.
    pub matrix: DMatrix<f64>,
    /// When the anchor's runs fail, so do all low-fidelity points, and an accurate first point.
    pub failed: Vec<bool>,
    /// m × n, of the whitened residual by the latent point, when it was asked for and the run worked.
    pub jacobian: Option<DMatrix<f64>>,
}

/// The end of an iteration.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Step {
    /// How far the estimate moved or may still be off, in posterior sds: what `tolerance` bounds.
    pub change: f64,
    /// A reason to stop that the method found itself.
    pub convergence: Option<Convergence>,
    pub fit: Fit,
}

/// The state of whichever method was chosen.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum State {
    Filter(Box<Filter>),
    Safeguarded(Box<Safeguarded>),
    Sampler(Box<Sampler>),
}

impl State {
    /// Checks the settings against the problem, and starts the method.
    pub fn new(context: &Context) -> Result<Self, Error> {
        Ok(if !context.settings.name.is_filter() {
            Self::Sampler(Box::new(Sampler::new(context)?))
        } else if Safeguarded::serves(context.settings) {
            Self::Safeguarded(Box::new(Safeguarded::new(context)?))
        } else {
            Self::Filter(Box::new(Filter::new(context)?))
        })
    }

    /// The most points in one batch, found without allocating them.
    pub fn largest_batch(settings: &Settings, dimension: usize) -> usize {
        if settings.name.is_filter() {
            // The safeguard may add a twin of one sigma point, to measure the model's noise.
            Filter::largest_batch(settings, dimension)
                .saturating_add(Safeguarded::serves(settings).into())
        } else {
            Sampler::largest_batch(settings, dimension)
        }
    }

    pub fn method(&self) -> &dyn Method {
        match self {
            Self::Filter(method) => &**method,
            Self::Safeguarded(method) => &**method,
            Self::Sampler(method) => &**method,
        }
    }

    pub fn method_mut(&mut self) -> &mut dyn Method {
        match self {
            Self::Filter(method) => &mut **method,
            Self::Safeguarded(method) => &mut **method,
            Self::Sampler(method) => &mut **method,
        }
    }
}

//! The Levenberg-Marquardt path: the best step of each length under a linear model.

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::DVector;

use crate::Error;
use crate::kernel::Analysis;

/// How closely a damped step has the length asked for.
const LENGTH_TOLERANCE: f64 = 1.01;

/// Newton's method needs under ten of these.
const DAMPING_ITERATIONS: usize = 50;

/// The steps u that minimize |root (u - shift)|² + damping |u|².
#[derive(Clone, Debug, serde::Serialize, serde::Deserialize)]
pub(super) struct Path(#[serde(with = "Stored")] pub Analysis);

#[derive(serde::Serialize, serde::Deserialize)]
#[serde(remote = "Analysis")]
struct Stored {
    root: nalgebra::DMatrix<f64>,
    shift: DVector<f64>,
}

/// A path along the singular vectors of its root, where any damping is cheap.
pub(super) struct Spectrum {
    svd: linalg::Svd,
    /// Uᵀ root shift.
    gains: DVector<f64>,
}

impl Path {
    /// The undamped step.
    pub fn end(&self) -> &DVector<f64> {
        &self.0.shift
    }

    /// A step in sds of the model's own posterior.
    pub fn in_sds(&self, step: &DVector<f64>) -> DVector<f64> {
        linalg::apply(&self.0.root, step.as_slice())
    }

    pub fn spectrum(&self) -> Result<Spectrum, Error> {
        let svd = linalg::svd(&self.0.root)?;
        let gains = linalg::apply(transposed(&svd.u), self.in_sds(self.end()).as_slice());
        Ok(Spectrum { svd, gains })
    }
}

impl Spectrum {
    fn inverse(&self, damping: f64) -> DVector<f64> {
        self.svd.values.map(|value| (value * value + damping).max(f64::MIN_POSITIVE).recip())
    }

    /// The step no longer than `radius`, and its damping.
    pub fn step(&self, radius: f64) -> (DVector<f64>, f64) {
        let pull = self.gains.component_mul(&self.svd.values);
        let mut damping = 0.0;
        for _ in 0..DAMPING_ITERATIONS {
            let inverse = self.inverse(damping);
            let step = pull.component_mul(&inverse);
            let length = step.norm();
            if length <= LENGTH_TOLERANCE * radius {
                break;
            }
            // Newton's method on 1 / length, which is nearly linear in the damping.
            damping +=
                (length / radius - 1.0) / (step / length).map(|share| share * share).dot(&inverse);
        }
        let step = pull.component_mul(&self.inverse(damping));
        (linalg::apply(&self.svd.v, step.as_slice()), damping)
    }

    /// How the step changes when `gradient` is added to that of half the squared misfit.
    pub fn response(&self, gradient: &DVector<f64>, damping: f64) -> DVector<f64> {
        let along = linalg::apply(transposed(&self.svd.v), gradient.as_slice());
        -linalg::apply(&self.svd.v, along.component_mul(&self.inverse(damping)).as_slice())
    }
}

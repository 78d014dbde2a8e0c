//! The Levenberg-Marquardt path: the best step of each length under a linear model.

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use crate::Error;

/// How closely a damped step has the length asked for.
const LENGTH_TOLERANCE: f64 = 1.01;

/// Newton's method needs under ten of these.
const DAMPING_ITERATIONS: usize = 50;

/// The steps u that minimize |root (u - end)|² + damping |u|².
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Path {
    /// n × n: the root of the model's precision.
    pub root: DMatrix<f64>,
    /// The undamped step.
    pub end: DVector<f64>,
}

/// A path along the singular vectors of its root, where any damping is cheap.
pub(super) struct Spectrum {
    svd: linalg::Svd,
    /// Uᵀ root end.
    gains: DVector<f64>,
}

impl Path {
    /// A step in sds of the model's own posterior.
    pub fn in_sds(&self, step: &DVector<f64>) -> DVector<f64> {
        linalg::apply(&self.root, step.as_slice())
    }

    /// The undamped step that leaves one dimension where it is.
    pub fn holding(&self, dimension: usize) -> DVector<f64> {
        // That dimension's column of the covariance. The root is lower triangular.
        let mut column = DMatrix::from_fn(self.end.len(), 1, |row, _| f64::from(row == dimension));
        linalg::solve_upper(transposed(&self.root), &mut column);
        linalg::solve_lower(&self.root, &mut column);
        &self.end - column.column(0) * (self.end[dimension] / column[dimension])
    }

    pub fn spectrum(&self) -> Result<Spectrum, Error> {
        let svd = linalg::svd(&self.root)?;
        let gains = linalg::apply(transposed(&svd.u), self.in_sds(&self.end).as_slice());
        Ok(Spectrum { svd, gains })
    }
}

impl Spectrum {
    fn inverse(&self, damping: f64) -> DVector<f64> {
        self.svd.values.map(|value| (value * value + damping).max(f64::MIN_POSITIVE).recip())
    }

    /// The step no longer than `radius`, and its damping.
    pub fn step(&self, radius: f64) -> (DVector<f64>, f64) {
        self.within(&self.gains.component_mul(&self.svd.values), 0.0, radius)
    }

    /// How a step with this damping changes when `gradient` is added to that of half the squared
    /// misfit. The change is damped further if it would be longer than `radius`.
    pub fn response(&self, gradient: &DVector<f64>, damping: f64, radius: f64) -> DVector<f64> {
        let pull = -linalg::apply(transposed(&self.svd.v), gradient.as_slice());
        self.within(&pull, damping, radius).0
    }

    /// `pull` is the negative gradient along the singular vectors.
    fn within(&self, pull: &DVector<f64>, mut damping: f64, radius: f64) -> (DVector<f64>, f64) {
        for _ in 0..DAMPING_ITERATIONS {
            let inverse = self.inverse(damping);
            let step = pull.component_mul(&inverse);
            let length = step.norm();
            if length <= LENGTH_TOLERANCE * radius {
                break;
            }
            // Newton's method on 1 / length, which is nearly linear in the damping.
            let slope = (step / length).map(|share| share * share).dot(&inverse);
            damping += (length / radius - 1.0) / slope;
        }
        let step = pull.component_mul(&self.inverse(damping));
        (linalg::apply(&self.svd.v, step.as_slice()), damping)
    }
}

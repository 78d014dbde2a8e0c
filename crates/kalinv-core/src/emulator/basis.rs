//! The few directions in which the outputs vary, however many they are.

use kalinv_linalg::{apply, gram, product, symmetric_eigen, transposed};
use nalgebra::{DMatrix, DVector};

/// In squared noise sds, over all runs. A direction with less variation moves no posterior.
const NEGLIGIBLE: f64 = 1e-6;
/// In noise sds. A run with more slack than this needs fewer directions of its own.
const EXACT: f64 = 1e-2;

/// departures = origin + noise ∘ (directions × coefficients).
pub(super) struct Basis {
    pub origin: DVector<f64>,
    noise: DVector<f64>,
    /// Orthonormal, one a column. There is at least one.
    directions: DMatrix<f64>,
}

impl Basis {
    /// Spans these offsets between runs, each to within its slack. `noise` is the sd of each departure.
    pub fn new(
        origin: DVector<f64>,
        noise: DVector<f64>,
        offsets: impl ExactSizeIterator<Item = (DVector<f64>, f64)>,
    ) -> Option<Self> {
        let mut matrix = kalinv_linalg::zeros(origin.len(), offsets.len());
        for (run, (offset, slack)) in offsets.enumerate() {
            matrix.set_column(run, &(offset.component_div(&noise) / (1.0 + slack / EXACT)));
        }
        let is_tall = matrix.nrows() > matrix.ncols();
        let squares = if is_tall { gram(&matrix) } else { gram(transposed(&matrix)) };
        let eigen = symmetric_eigen(&squares).ok()?;
        let least = NEGLIGIBLE.max(1e-13 * eigen.values[0]);
        let count = eigen.values.iter().take_while(|&&value| value > least).count();
        let mut directions = eigen.vectors.columns(0, count).into_owned();
        if count == 0 {
            directions = DMatrix::identity(origin.len(), 1);
        } else if is_tall {
            directions = product(&matrix, &directions);
            directions.column_iter_mut().for_each(|mut direction| _ = direction.normalize_mut());
        }
        Some(Self { origin, noise, directions })
    }

    pub fn len(&self) -> usize {
        self.directions.ncols()
    }

    /// The mean square of the origin, in noise sds.
    pub fn misfit(&self) -> f64 {
        self.origin.component_div(&self.noise).norm_squared() / self.origin.len() as f64
    }

    /// Of an offset between departures.
    pub fn coefficients(&self, offset: &DVector<f64>) -> DVector<f64> {
        apply(transposed(&self.directions), offset.component_div(&self.noise).as_slice())
    }

    pub fn departures(&self, coefficients: &[f64]) -> DVector<f64> {
        &self.origin + apply(&self.directions, coefficients).component_mul(&self.noise)
    }

    /// The map from the coefficients, followed by a one, to these rows of the departures.
    pub fn affine(&self, rows: &[usize]) -> DMatrix<f64> {
        DMatrix::from_fn(rows.len(), self.len() + 1, |row, column| match rows[row] {
            row if column < self.len() => self.noise[row] * self.directions[(row, column)],
            row => self.origin[row],
        })
    }
}

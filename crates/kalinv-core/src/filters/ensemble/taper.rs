//! How much of the gain between a parameter and an observation is believed.

use std::ops::Range;

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::DMatrix;

use crate::{Error, Localization, Problem};

/// A [`Localization`] that has been checked against its problem.
pub(super) enum Taper<'a> {
    Correlation,
    Distance {
        radius: f64,
        parameters: &'a DMatrix<f64>,
        /// One row an observed value.
        observations: DMatrix<f64>,
    },
}

/// Some rows of the parameters or of the residuals.
pub(super) struct Block {
    pub rows: Range<usize>,
    /// Their rows of BKI (43).
    pub anomalies: DMatrix<f64>,
}

impl<'a> Taper<'a> {
    pub fn new(localization: &'a Localization, problem: &Problem) -> Result<Self, Error> {
        let &Localization::Distance { radius, ref parameters, ref observations } = localization
        else {
            return Ok(Self::Correlation);
        };
        if !(radius > 0.0 && radius.is_finite()) {
            let message = format!("`radius` must be a positive number, found {radius}");
            return Err(Error::invalid("radius", message));
        }
        let axes = parameters.ncols();
        let expected = [(problem.dimension(), axes), (problem.outputs(), axes)];
        let found = [parameters.shape(), observations.shape()];
        if found != expected {
            return Err(Error::invalid(
                "localization",
                format!(
                    "parameters and observations need `coordinates` with the same number of axes: expected the shapes {expected:?}, found {found:?}"
                ),
            ));
        }
        let values = problem.observations().iter().flat_map(|observation| observation.values());
        let observed: Vec<usize> =
            values.enumerate().filter(|(_, value)| !value.is_nan()).map(|(row, _)| row).collect();
        Ok(Self::Distance { radius, parameters, observations: observations.select_rows(&observed) })
    }

    /// ρ, one row a parameter and one column an observation.
    pub fn between(&self, parameters: &Block, residuals: &Block) -> DMatrix<f64> {
        match self {
            Self::Correlation => by_correlation(&parameters.anomalies, &residuals.anomalies),
            Self::Distance { radius, parameters: places, observations } => {
                DMatrix::from_fn(parameters.rows.len(), residuals.rows.len(), |row, column| {
                    let (from, to) = (parameters.rows.start + row, residuals.rows.start + column);
                    let along = |axis| (places[(from, axis)] - observations[(to, axis)]) / radius;
                    let squared: f64 = (0..places.ncols()).map(|axis| along(axis).powi(2)).sum();
                    // SLIDES, with r = 2. What has no place is not localized.
                    if squared.is_nan() { 1.0 } else { (-squared).exp() }
                })
            }
        }
    }
}

/// c² / (c² + (1 - c²)² / (k - 1)) for each sample correlation c: the share of its square that is
/// not sampling error.
fn by_correlation(parameters: &DMatrix<f64>, residuals: &DMatrix<f64>) -> DMatrix<f64> {
    let lengths = |rows: &DMatrix<f64>| rows.map(|value| value * value).column_sum().map(f64::sqrt);
    let (parameter_sd, residual_sd) = (lengths(parameters), lengths(residuals));
    let freedom = parameters.ncols() as f64 - 1.0;
    linalg::product(parameters, transposed(residuals)).map_with_location(
        |row, column, covariance| {
            let squared = (covariance / parameter_sd[row] / residual_sd[column]).powi(2);
            // A row with no spread has no correlation, and no gain to damp.
            if squared > 0.0 {
                squared / (squared + (1.0 - squared).powi(2) / freedom)
            } else {
                0.0
            }
        },
    )
}

//! The ways to state an observation's error, and their checks.

use nalgebra::DMatrix;

use super::replicates;
use super::transform::Scale;
use super::whitening::{Coupling, Whitening};
use crate::Error;
use crate::parameters::Short;

/// How far a covariance may be from symmetric, as a correlation: the rounding of a text file.
const ASYMMETRY: f64 = 1e-5;

/// The error of an observation. An sd is one number for all values, or one for each.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Noise {
    /// Independent errors of this sd.
    Sd(Vec<f64>),
    /// Independent errors, as a share of each value's size.
    RelativeSd(Vec<f64>),
    /// A full covariance.
    Covariance(DMatrix<f64>),
    /// The covariance of replicates, one a row, kept as low rank plus diagonal.
    Samples {
        /// replicates × values.
        replicates: DMatrix<f64>,
        /// The weight of the diagonal, in (0, 1]. Estimated from the replicates if `None`.
        shrinkage: Option<f64>,
    },
}

impl Noise {
    /// The whitening of those `values` that are not missing. Replicates are put on the `scale`.
    pub(super) fn whitening(
        &self,
        values: &[f64],
        scale: Option<Scale>,
    ) -> Result<Whitening, Error> {
        let present: Vec<usize> = (0..values.len()).filter(|&i| !values[i].is_nan()).collect();
        if present.is_empty() {
            return Ok(Whitening { sd: Vec::new(), coupling: Coupling::None, shrinkage: None });
        }
        match self {
            Self::Sd(sd) => independent("sd", sd, values, &present, |_| 1.0),
            Self::RelativeSd(sd) => independent("relative_sd", sd, values, &present, f64::abs),
            Self::Covariance(covariance) => correlated(covariance, values.len(), &present),
            Self::Samples { replicates, shrinkage } => {
                let scaled =
                    scale.map(|scale| rescaled(replicates, scale, &present)).transpose()?;
                let replicates = scaled.as_ref().unwrap_or(replicates);
                replicates::whitening(replicates, *shrinkage, values.len(), &present)
            }
        }
    }
}

fn rescaled(
    replicates: &DMatrix<f64>,
    scale: Scale,
    present: &[usize],
) -> Result<DMatrix<f64>, Error> {
    for &index in present.iter().filter(|&&index| index < replicates.ncols()) {
        if let Some(fault) = replicates.column(index).iter().find_map(|&value| scale.fault(value)) {
            let message = format!("a replicate at index {index} {fault}; add a `transform_shift`");
            return Err(Error::invalid("samples", message));
        }
    }
    Ok(replicates.map(|value| scale.apply(value)))
}

fn independent(
    key: &'static str,
    given: &[f64],
    values: &[f64],
    present: &[usize],
    scale: fn(f64) -> f64,
) -> Result<Whitening, Error> {
    if given.len() != 1 && given.len() != values.len() {
        let (found, size) = (given.len(), values.len());
        let message =
            format!("`{key}` has {found} numbers for {size} values; give one, or one for each");
        return Err(Error::invalid(key, message));
    }
    let sd_of = |&index: &usize| {
        let factor = given[index.min(given.len() - 1)];
        let sd = factor * scale(values[index]);
        if sd > 0.0 && sd.is_normal() {
            return Ok(sd);
        }
        let [found, value] = [factor, values[index]].map(Short);
        let message = if factor > 0.0 && factor.is_normal() {
            format!(
                "`{key}` leaves the value {value} at index {index} without noise; give `sd`, and `proportional_sd` for the share"
            )
        } else {
            let place = if given.len() > 1 { format!(" at index {index}") } else { String::new() };
            format!(
                "`{key}` must be a finite number above 0, found {found}{place}; for exact data, give the error that you would accept"
            )
        };
        Err(Error::invalid(key, message))
    };
    let sd = present.iter().map(sd_of).collect::<Result<_, _>>()?;
    Ok(Whitening { sd, coupling: Coupling::None, shrinkage: None })
}

fn correlated(
    covariance: &DMatrix<f64>,
    size: usize,
    present: &[usize],
) -> Result<Whitening, Error> {
    check_covariance(covariance, size, present)?;
    if let Some(index) = present.iter().find(|&&index| covariance[(index, index)] == 0.0) {
        let message = format!("the variance at index {index} is 0; every value needs some noise");
        return Err(Error::invalid("covariance", message));
    }
    let sd: Vec<f64> = present.iter().map(|&index| covariance[(index, index)].sqrt()).collect();
    let correlation = DMatrix::from_fn(sd.len(), sd.len(), |row, column| {
        let (i, j) = (present[row], present[column]);
        covariance[(i, j)].midpoint(covariance[(j, i)]) / sd[row] / sd[column]
    });
    let coupling = Coupling::dense(correlation).ok_or_else(|| {
        Error::invalid(
            "covariance",
            "the covariance is not positive definite: some combination of the values has no noise; add to its diagonal, or give the replicates that it came from as `samples`",
        )
    })?;
    Ok(Whitening { sd, coupling, shrinkage: None })
}

/// Checks that a covariance is `size` square, and in the rows and columns that are `used` is finite
/// and symmetric with no negative variance.
pub(crate) fn check_covariance(
    covariance: &DMatrix<f64>,
    size: usize,
    used: &[usize],
) -> Result<(), Error> {
    let refuse = |message: String| Err(Error::invalid("covariance", message));
    let (rows, columns) = covariance.shape();
    if (rows, columns) != (size, size) {
        return refuse(format!(
            "the covariance is {rows} × {columns}, but {size} values need one of {size} × {size}"
        ));
    }
    for (done, &i) in used.iter().enumerate() {
        if covariance[(i, i)] < 0.0 {
            let found = Short(covariance[(i, i)]);
            return refuse(format!("the variance at index {i} must be above 0, found {found}"));
        }
        for &j in used[..=done].iter().rev() {
            let (lower, upper) = (covariance[(i, j)], covariance[(j, i)]);
            if !(lower.is_finite() && upper.is_finite()) {
                return refuse(format!(
                    "entry [{i}, {j}] or [{j}, {i}] of the covariance is not a finite number"
                ));
            }
            let scale = covariance[(i, i)].sqrt() * covariance[(j, j)].sqrt();
            if (lower - upper).abs() > ASYMMETRY * scale {
                let [lower, upper] = [lower, upper].map(Short);
                return refuse(format!(
                    "the covariance is not symmetric: entry [{i}, {j}] is {lower} and entry [{j}, {i}] is {upper}; give the whole matrix, not a triangle or a factor"
                ));
            }
        }
    }
    Ok(())
}

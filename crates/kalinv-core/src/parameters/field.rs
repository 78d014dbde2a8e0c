//! Correlated vector parameters, which a method sees through a few modes (BKI 3.1).

use kalinv_linalg::{Eigen, apply, gram, symmetric_eigen, transposed};
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::modes::leading_modes;
use super::prior::positive;
use super::{Kernel, Prior, Short};
use crate::Error;
use crate::observations::check_covariance;

/// The most modes that are computed from a kernel, and the most entries that they may have.
const MOST_KERNEL_MODES: usize = 2000;
const MOST_KERNEL_ENTRIES: usize = 50_000_000;

/// Shares of the variance that differ by less than this are the same.
const SHARE_ROUNDING: f64 = 1e-9;

/// How the values of a vector parameter vary together.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Correlation {
    /// A covariance matrix, size × size.
    Covariance(DMatrix<f64>),
    /// Modes, size × rank, each scaled by its sd.
    Modes(DMatrix<f64>),
    /// A kernel over coordinates, which have one row a value.
    Kernel {
        /// The correlation function.
        kernel: Kernel,
        /// Its length scale.
        length: f64,
        /// size × dimensions.
        coordinates: DMatrix<f64>,
    },
}

/// How many modes of a correlated prior are kept.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Truncation {
    /// This many.
    Rank(usize),
    /// The fewest that hold this share of the variance.
    Variance(f64),
}

/// The latent values of a field are the priors' latent means plus `modes` times its coefficients.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Field {
    /// size × rank.
    pub modes: DMatrix<f64>,
    pub kept_variance: f64,
}

impl Field {
    pub fn new(
        priors: &[Prior],
        correlation: Correlation,
        truncation: Option<Truncation>,
    ) -> Result<Self, Error> {
        if priors.iter().any(Prior::is_flat) {
            let message = "a flat prior cannot be correlated; give a mean and an sd";
            return Err(Error::invalid("prior", message));
        }
        check_truncation(truncation, priors.len())?;
        let sd = DVector::from_iterator(priors.len(), priors.iter().map(|prior| prior.latent.sd));
        let (modes, total) = match correlation {
            Correlation::Modes(modes) => from_modes(modes, &sd, truncation)?,
            Correlation::Covariance(covariance) => from_covariance(&covariance, &sd, truncation)?,
            Correlation::Kernel { kernel, length, coordinates } => {
                from_kernel(kernel, length, &coordinates, &sd, truncation)?
            }
        };
        Self::truncated(modes, total, truncation)
    }

    fn truncated(
        modes: DMatrix<f64>,
        total: f64,
        truncation: Option<Truncation>,
    ) -> Result<Self, Error> {
        let shares: Vec<f64> = modes
            .column_iter()
            .scan(0.0, |sum, mode| {
                *sum += mode.norm_squared() / total;
                Some(*sum)
            })
            .collect();
        let holding = |share: f64| shares.iter().position(|&held| held >= share - SHARE_ROUNDING);
        let rank = match truncation {
            None => shares.len(),
            Some(Truncation::Rank(rank)) => rank.min(shares.len()),
            Some(Truncation::Variance(share)) => {
                1 + holding(share).ok_or_else(|| {
                    let message = format!(
                        "the {} modes that can be computed hold only {} of the variance; lower `variance`, or give `rank`",
                        shares.len(),
                        Short(shares[shares.len() - 1])
                    );
                    Error::invalid("variance", message)
                })?
            }
        };
        let kept_variance = shares[rank - 1].min(1.0);
        Ok(Self { modes: modes.columns(0, rank).into_owned(), kept_variance })
    }

    /// The smallest coefficients whose field is nearest to `offsets` from the mean.
    pub fn project(&self, offsets: &DVector<f64>) -> Result<DVector<f64>, Error> {
        if offsets.iter().all(|&offset| offset == 0.0) {
            return Ok(DVector::zeros(self.modes.ncols()));
        }
        // Modes of unit length keep the small ones above the rounding of the large ones.
        let lengths = DVector::from_iterator(
            self.modes.ncols(),
            self.modes.column_iter().map(|mode| mode.norm().max(1e-150)),
        );
        let cosines = gram(&self.modes).component_div(&(&lengths * lengths.transpose()));
        let Eigen { values, vectors } = symmetric_eigen(&cosines)?;
        let floor = 1e-13 * values.max();
        let along = vectors
            .tr_mul(&apply(transposed(&self.modes), offsets.as_slice()).component_div(&lengths));
        let solved = along.zip_map(&values, |x, value| if value > floor { x / value } else { 0.0 });
        Ok((vectors * solved).component_div(&lengths))
    }
}

fn check_truncation(truncation: Option<Truncation>, size: usize) -> Result<(), Error> {
    match truncation {
        Some(Truncation::Rank(rank)) if !(1..=size).contains(&rank) => Err(Error::invalid(
            "rank",
            format!("`rank` must be from 1 to the field's size, {size}, found {rank}"),
        )),
        Some(Truncation::Variance(share)) if !(share > 0.0 && share <= 1.0) => Err(Error::invalid(
            "variance",
            format!("`variance` is a share above 0 and at most 1, such as 0.95, found {share}"),
        )),
        _ => Ok(()),
    }
}

/// Checks that the rows of `key` are one for each value, and are finite.
fn check_rows(key: &'static str, matrix: &DMatrix<f64>, size: usize) -> Result<(), Error> {
    let (rows, columns) = matrix.shape();
    if rows != size || columns == 0 {
        let message =
            format!("`{key}` is {rows} × {columns}; give one row for each of the {size} values");
        return Err(Error::invalid(key, message));
    }
    match matrix.as_slice().iter().position(|value| !value.is_finite()) {
        Some(index) => Err(Error::invalid(
            key,
            format!("entry [{}, {}] of `{key}` is not a finite number", index % rows, index / rows),
        )),
        None => Ok(()),
    }
}

fn check_total(key: &'static str, total: f64) -> Result<f64, Error> {
    if total.is_normal() {
        return Ok(total);
    }
    let message = format!("the field's variances sum to {}; check `{key}`", Short(total));
    Err(Error::invalid(key, message))
}

/// Like the next two, gives modes and the field's total variance. Supplied modes keep their order.
fn from_modes(
    mut modes: DMatrix<f64>,
    sd: &DVector<f64>,
    truncation: Option<Truncation>,
) -> Result<(DMatrix<f64>, f64), Error> {
    check_rows("modes", &modes, sd.len())?;
    if let Some(Truncation::Rank(rank)) = truncation
        && rank > modes.ncols()
    {
        let message = format!("`rank` is {rank}, but `modes` has only {} columns", modes.ncols());
        return Err(Error::invalid("rank", message));
    }
    modes.column_iter_mut().for_each(|mut mode| mode.component_mul_assign(sd));
    let total = check_total("modes", modes.norm_squared())?;
    Ok((modes, total))
}

fn from_covariance(
    covariance: &DMatrix<f64>,
    sd: &DVector<f64>,
    truncation: Option<Truncation>,
) -> Result<(DMatrix<f64>, f64), Error> {
    let size = sd.len();
    check_covariance(covariance, size, &(0..size).collect::<Vec<_>>())?;
    let variances = covariance.diagonal().component_mul(sd).component_mul(sd);
    let total = check_total("covariance", variances.sum())?;
    let column = |index: usize| covariance.column(index).component_mul(sd) * sd[index];
    let modes = leading_modes(variances.as_slice(), column, truncation, size).map_err(|_| {
        Error::invalid(
            "covariance",
            "the covariance gives some combination of the values a negative variance; check its entries, and write them with more digits",
        )
    })?;
    Ok((modes, total))
}

fn from_kernel(
    kernel: Kernel,
    length: f64,
    coordinates: &DMatrix<f64>,
    sd: &DVector<f64>,
    truncation: Option<Truncation>,
) -> Result<(DMatrix<f64>, f64), Error> {
    let size = sd.len();
    check_rows("coordinates", coordinates, size)?;
    positive("length", length)?;
    let most = MOST_KERNEL_MODES.min(MOST_KERNEL_ENTRIES / size.max(1)).max(1);
    let wanted = match truncation {
        Some(Truncation::Rank(rank)) => rank,
        Some(Truncation::Variance(_)) => 0,
        None => size,
    };
    if wanted > most {
        let message = format!(
            "a kernel over {size} values gives at most {most} modes, not {wanted}; give a `rank` up to that or a share of the `variance`, or supply `modes`"
        );
        return Err(Error::invalid("rank", message));
    }
    let correlation = kernel.function()?;
    let variances = sd.component_mul(sd);
    let total = check_total("sd", variances.sum())?;
    let column = |index: usize| {
        let mut squared = vec![0.0; size];
        for axis in coordinates.as_slice().chunks(size) {
            for (sum, position) in squared.iter_mut().zip(axis) {
                *sum += ((position - axis[index]) / length).powi(2);
            }
        }
        let entries = squared.iter().zip(sd.as_slice());
        DVector::from_iterator(size, entries.map(|(&r2, own)| own * sd[index] * correlation(r2)))
    };
    let modes = leading_modes(variances.as_slice(), column, truncation, most).map_err(|_| {
        Error::invalid("length", "rounding spoils this kernel's covariance; shorten `length`")
    })?;
    Ok((modes, total))
}

//! A noise covariance from replicates: their correlation, shrunk toward the identity.

use kalinv_linalg::{gram, product, symmetric_eigen, transposed};
use nalgebra::DMatrix;

use super::whitening::{Coupling, Whitening};
use crate::Error;
use crate::parameters::Short;

/// Below this the inverse root loses too many digits to cancellation.
const LEAST_SHRINKAGE: f64 = 1e-10;

/// The correlation is λ I + (1 - λ) Z Zᵀ, for standardized anomalies Z and shrinkage λ.
pub(super) fn whitening(
    replicates: &DMatrix<f64>,
    shrinkage: Option<f64>,
    size: usize,
    present: &[usize],
) -> Result<Whitening, Error> {
    let (count, width) = replicates.shape();
    if width != size || count < 2 {
        let message = format!(
            "`samples` has {count} rows of {width} numbers; give at least 2 replicates, each a row of {size}"
        );
        return Err(Error::invalid("samples", message));
    }
    if let Some(found) = shrinkage.filter(|share| !(LEAST_SHRINKAGE..=1.0).contains(share)) {
        let message = format!(
            "`shrinkage` must be from {LEAST_SHRINKAGE:e} to 1, found {}; leave it out to have it estimated",
            Short(found)
        );
        return Err(Error::invalid("shrinkage", message));
    }
    let (sd, anomalies) = standardize(replicates, present)?;
    // Z Zᵀ and Zᵀ Z share their eigenvalues, so the smaller serves.
    let few_values = present.len() < count;
    let gram = if few_values { gram(transposed(&anomalies)) } else { gram(&anomalies) };
    let shrinkage = shrinkage.unwrap_or_else(|| estimate_shrinkage(&anomalies, &gram));
    let coupling = if few_values {
        let mut correlation = gram * (1.0 - shrinkage);
        correlation.fill_diagonal(1.0);
        Coupling::dense(correlation).ok_or_else(|| {
            Error::invalid("shrinkage", "the replicates' covariance is singular; raise `shrinkage`")
        })?
    } else {
        let eigen = symmetric_eigen(&gram)?;
        let ratio = (1.0 - shrinkage) / shrinkage;
        let roots = eigen.values.map(|value| (1.0 + ratio * value.max(0.0)).sqrt());
        Coupling::LowRank {
            basis: product(&anomalies, &eigen.vectors),
            scale: shrinkage.sqrt(),
            forward: roots.map(|root| ratio / (1.0 + root)),
            inverse: roots.map(|root| -ratio / (root * (1.0 + root))),
        }
    };
    Ok(Whitening { sd, coupling, shrinkage: Some(shrinkage) })
}

/// The sd of each present value, and Z (values × replicates), whose rows have unit norm.
fn standardize(
    replicates: &DMatrix<f64>,
    present: &[usize],
) -> Result<(Vec<f64>, DMatrix<f64>), Error> {
    let count = replicates.nrows();
    let mut anomalies = DMatrix::zeros(present.len(), count);
    let mut sd = Vec::with_capacity(present.len());
    for (row, &index) in present.iter().enumerate() {
        let column = replicates.column(index);
        if let Some(replicate) = column.iter().position(|value| !value.is_finite()) {
            let message = format!(
                "the replicate at index {replicate} has no finite number for the value at index {index}; drop that replicate, or mark the value as missing"
            );
            return Err(Error::invalid("samples", message));
        }
        // Measured from the first, equal replicates have a spread of exactly zero.
        let shifted = column.add_scalar(-column[0]);
        let centred = shifted.add_scalar(-shifted.mean());
        let norm = centred.norm();
        if !norm.is_normal() {
            let message = format!(
                "the replicates of the value at index {index} have an sd of {}; mark the value as missing, or give `sd`",
                Short(norm)
            );
            return Err(Error::invalid("samples", message));
        }
        anomalies.row_mut(row).tr_copy_from(&(centred / norm));
        sd.push(norm / (count as f64 - 1.0).sqrt());
    }
    Ok((sd, anomalies))
}

/// Σ var(r) / Σ r² over the correlations r off the diagonal (Schäfer and Strimmer, 2005), with the
/// sums taken over replicates so that no pair of values is visited.
fn estimate_shrinkage(anomalies: &DMatrix<f64>, gram: &DMatrix<f64>) -> f64 {
    let (values, count) = (anomalies.nrows() as f64, anomalies.ncols() as f64);
    let squared_correlations = gram.norm_squared() - values;
    if squared_correlations <= 1e-12 * values {
        return 1.0;
    }
    let squared_products: f64 = anomalies
        .column_iter()
        .map(|z| z.norm_squared().powi(2) - z.iter().map(|entry| entry.powi(4)).sum::<f64>())
        .sum();
    let variance = (count * squared_products - squared_correlations) / (count - 1.0);
    // A few replicates can agree by chance, and two always do.
    (variance / squared_correlations).clamp(1.0 / count, 1.0)
}

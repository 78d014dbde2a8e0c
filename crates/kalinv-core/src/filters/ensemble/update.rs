//! The analysis step of an ensemble.

use kalinv_linalg as linalg;
use nalgebra::{DMatrix, DVector};

use super::members::{anomalies, centre, normalizer, row_basis, translate, with_anomalies};
use crate::kernel::Gain;
use crate::method::Context;
use crate::random::standard_normal;
use crate::{Error, MethodName};

/// The perturbations ν of BKI (42d), whitened, for `rows` rows of the data.
pub(super) fn perturbations(
    context: &Context,
    block: usize,
    rows: usize,
    k: usize,
) -> DMatrix<f64> {
    let mut noise = standard_normal(&mut context.stream("perturb", block), rows, k);
    if context.settings.safeguard != Some(false) {
        // Their sample mean would only add error to the ensemble's mean.
        centre(&mut noise);
    }
    noise
}

/// Writes the members after the analysis over `updated`, whose memory a large ensemble reuses.
pub(super) fn update(
    context: &Context,
    predicted: &DMatrix<f64>,
    mean: &DVector<f64>,
    gain: &Gain,
    updated: &mut DMatrix<f64>,
) -> Result<(), Error> {
    let (n, k) = predicted.shape();
    let mixing = match context.settings.name {
        MethodName::Eki => {
            gain.perturbed(&(perturbations(context, 0, gain.rows(), k) * normalizer(predicted)))
        }
        // With no more members than it takes to span the parameters, it is the transform.
        MethodName::Eaki if n + 1 < k => gain.adjustment(row_basis(&anomalies(predicted).1))?,
        _ => gain.transform()?,
    };
    if k > n {
        let factor = anomalies(predicted).1;
        *updated = mixing.apply(&factor) / normalizer(predicted);
        translate(updated, &(mean + linalg::apply(&factor, gain.shift.as_slice())));
        return Ok(());
    }
    // With few members the mixing is small, and one product with [Z mean] does it all.
    let mut weights = mixing.apply(&DMatrix::identity(k, k)) / normalizer(predicted);
    translate(&mut weights, &gain.shift);
    if updated.shape() != (n, k) {
        *updated = linalg::zeros(n, k);
    }
    with_anomalies(predicted, mean, |rows| {
        rows.multiply_into(&weights.insert_row(k, 1.0), updated)
    });
    Ok(())
}

//! The analysis step of an ensemble.

use kalinv_linalg as linalg;
use nalgebra::{DMatrix, DVector};

use super::members::{anomalies, centre, normalizer, row_basis};
use crate::kernel::{Gain, Mixing};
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

/// Writes the members after the analysis over `updated`, whose memory is reused.
pub(super) fn update(
    context: &Context,
    predicted: &DMatrix<f64>,
    mean: &DVector<f64>,
    gain: &Gain,
    updated: &mut DMatrix<f64>,
) -> Result<(), Error> {
    let (n, k) = predicted.shape();
    let mut mixing = match context.settings.name {
        MethodName::Eki => {
            gain.perturbed(&(perturbations(context, 0, gain.rows(), k) * normalizer(predicted)))
        }
        // With no more members than it takes to span the parameters, it is the transform.
        MethodName::Eaki if n + 1 < k => gain.adjustment(row_basis(&anomalies(predicted).1))?,
        _ => gain.transform()?,
    };
    // Weights that sum to zero see only the deviations from the mean, which need not be formed.
    let Mixing { left, right, .. } = &mut mixing;
    for mut weights in left.as_mut().unwrap_or(right).column_iter_mut() {
        weights.add_scalar_mut(-weights.mean());
    }
    let weights = gain.shift.add_scalar(-gain.shift.mean()) * normalizer(predicted);
    let new_mean = mean + linalg::apply(predicted, weights.as_slice());

    if updated.shape() != (n, k) {
        *updated = DMatrix::zeros(n, k);
    }
    let members = updated.as_mut_slice().chunks_exact_mut(n);
    for (member, old) in members.zip(predicted.as_slice().chunks_exact(n)) {
        member.copy_from_slice(new_mean.as_slice());
        if mixing.keep != 0.0 {
            let deviations = old.iter().zip(mean.as_slice()).map(|(old, mean)| old - mean);
            member
                .iter_mut()
                .zip(deviations)
                .for_each(|(value, kept)| *value += mixing.keep * kept);
        }
    }
    mixing.add_mixed(updated, predicted);
    Ok(())
}

//! The posterior's potential, Φ + the prior's part, and what a set of runs says of the fit.

use kalinv_linalg::apply;
use nalgebra::{DMatrix, DVectorView};

use crate::likelihood::Conditional;
use crate::method::{Context, Residuals};
use crate::problem::LatentPrior;
use crate::{Error, Fit};

/// Φ, less the log likelihood of each run; infinite for one that failed.
pub(super) fn misfits(context: &Context, residuals: &Residuals) -> Vec<f64> {
    let runs = residuals.matrix.column_iter().zip(&residuals.failed);
    let cost = |run| Conditional::new(context.problem, run).cost;
    runs.map(|(run, &failed)| if failed { f64::INFINITY } else { cost(run) }).collect()
}

/// Less the logarithm of the prior density, up to a constant.
pub(super) fn prior_potential(prior: &LatentPrior, point: DVectorView<f64>) -> f64 {
    let scores = (0..point.len())
        .filter(|&i| !prior.flat[i])
        .map(|i| (point[i] - prior.mean[i]) / prior.sd[i]);
    0.5 * scores.map(|score| score * score).sum::<f64>()
}

/// Less the logarithm of the posterior density at each point, up to a constant.
pub(super) fn potentials(prior: &LatentPrior, points: &DMatrix<f64>, misfits: &[f64]) -> Vec<f64> {
    let members = points.column_iter().zip(misfits);
    members.map(|(point, misfit)| misfit + prior_potential(prior, point)).collect()
}

/// The mean and spread of the runs that worked, which also teach the noise.
pub(super) fn average_fit(context: &Context, residuals: &DMatrix<f64>, failed: &[bool]) -> Fit {
    let worked = failed.iter().filter(|&&failed| !failed).count() as f64;
    let weights: Vec<f64> =
        failed.iter().map(|&failed| if failed { 0.0 } else { 1.0 / worked }).collect();
    let residual = apply(residuals, &weights);
    let output_sd = (worked > 1.0).then(|| {
        context.problem.output_sd(residuals, failed, residual.as_slice(), 1.0 / (worked - 1.0))
    });
    if let Some(learner) = &mut *context.learner() {
        learner.note_samples(context.problem, residuals, failed);
    }
    Fit::new(residual, output_sd, None)
}

/// Stops a method that needs `least` of the batch's runs to work, if fewer did.
pub(super) fn require_survivors(
    context: &Context,
    failed: &[bool],
    least: usize,
) -> Result<(), Error> {
    let worked = failed.iter().filter(|&&failed| !failed).count();
    if worked >= least {
        return Ok(());
    }
    Err(Error::TooManyFailures(format!(
        "{worked} of {} runs worked, and {} needs {least}; fix the model, or bound the parameters to where it works",
        failed.len(),
        context.settings.name
    )))
}

//! The ensemble Kalman sampler, UKI (39), with the correction for a finite ensemble of Nüsken and
//! Reich (2019).

use kalinv_linalg::{Eigen, add_product, gram, product, qr, symmetric_eigen, transposed};
use nalgebra::DMatrix;

use crate::Error;
use crate::method::{Context, Residuals};
use crate::random::standard_normal;
use crate::samplers::cloud::anomalies;

/// The longest step, unless `step` is given.
const STEP: f64 = 0.4;

/// The most that the step times the fastest rate may be: a step then leaves a third of the
/// distance to the linearized model's best fit.
const STIFFNESS: f64 = 1.0;

/// The next place of each of the `survivors`, of which there are J > n + 1.
///
/// In the coordinates u of θ = mean + L u, where L Lᵀ is the ensemble's covariance, the flow is
/// du = (-Sᵀ r + (n + 1) u / J) dt + √2 dW. Here r is a member's residual, with the prior's rows,
/// and S its regression on u. The drift is taken by the trapezoid rule, which unlike Euler's
/// leaves a Gaussian's variance unbiased at any step.
pub(super) fn step(
    context: &Context,
    members: &DMatrix<f64>,
    residuals: &Residuals,
    survivors: &[usize],
) -> Result<DMatrix<f64>, Error> {
    let prior = context.problem.prior();
    let mut points = members.select_columns(survivors);
    let (n, count) = (points.nrows(), survivors.len() as f64);
    // The anomalies are L Qᵀ, so a member's u is √J times its row of Q.
    let (q, r) = qr(&anomalies(points.as_view()).1.transpose());
    let factor = r.transpose() * ((count - 1.0) / count).sqrt();

    // Zero rows for the failed members spare a copy of the residuals.
    let mut regression = DMatrix::zeros(members.ncols(), n);
    for (row, &member) in survivors.iter().enumerate() {
        regression.set_row(member, &(q.row(row) / count.sqrt()));
    }
    let data_slope = product(&residuals.matrix, &regression);
    let inverse_sd = |row: usize| if prior.flat[row] { 0.0 } else { prior.sd[row].recip() };
    let prior_slope = factor.map_with_location(|row, _, entry| entry * inverse_sd(row));
    let scores = points.map_with_location(|row, _, x| (x - prior.mean[row]) * inverse_sd(row));
    let mut gradient =
        product(transposed(&data_slope), &residuals.matrix).select_columns(survivors);
    add_product(&mut gradient, 1.0, transposed(&prior_slope), &scores);
    let drift = q.transpose() * ((n as f64 + 1.0) / count.sqrt()) - gradient;

    let Eigen { values: rates, vectors } =
        symmetric_eigen(&(gram(&data_slope) + gram(&prior_slope)))?;
    let step = context.settings.step.unwrap_or(STEP).min(STIFFNESS / rates[0].abs());
    let noise = standard_normal(&mut context.stream("noise", 0), n, survivors.len());
    let explicit = drift * step + noise * (2.0 * step).sqrt();
    let damped =
        vectors.map_with_location(|_, axis, entry| entry / (1.0 + 0.5 * step * rates[axis]));
    let implicit = product(&factor, &product(&damped, transposed(&vectors)));
    add_product(&mut points, 1.0, &implicit, &explicit);
    Ok(points)
}

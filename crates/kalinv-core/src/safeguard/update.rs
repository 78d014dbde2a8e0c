//! The Kalman update, BKI (38)-(40), for any time step up to one and any width of the cloud.
//!
//! Its unknown is the step from the cloud's mean, in units of [`scales`].

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::{DMatrix, DVector};

use super::cloud::Cloud;
use super::objective::{prior_rows, scales};
use super::path::Path;
use super::reading::Reading;
use crate::filters::Gaussian;
use crate::kernel::{Analysis, Evidence};
use crate::problem::LatentPrior;
use crate::{Error, Problem};

/// The sd, in scales, that a flat direction is given when the data say nothing of it.
const WIDEST_SD: f64 = 1e5;

/// Steps are damped as by a prior this many scales wide around the mean, or rounding in the
/// slopes would carry the mean far along such a direction.
const WIDEST_STEP: f64 = 1e3;

/// In place of either for a dimension with a prior, beside which it is lost in rounding.
const UNLIMITED: f64 = 1e8;

/// Three linear models of the misfit of data and prior.
pub(super) struct Update {
    pub scales: DVector<f64>,
    /// By the slopes alone.
    pub plain: Evidence,
    /// With the bends as added noise, as published.
    bent: Evidence,
    /// The same, from slopes less what the model's noise adds to them, if it has any.
    denoised: Option<Evidence>,
}

impl Update {
    pub fn new(problem: &Problem, cloud: &Cloud, reading: &Reading) -> Result<Self, Error> {
        let (prior, around, n) = (problem.prior(), &cloud.around, problem.dimension());
        let (scales, prior_rows) = (scales(prior, &around.mean), prior_rows(prior, &around.mean));
        let Evidence { sensitivity, residual } = &reading.differences;
        let slopes = sensitivity.columns(0, n).into_owned();
        let bends = sensitivity.columns_range(n..) / cloud.noise_widening;

        let mut per_scale = DMatrix::from_diagonal(&scales);
        linalg::solve_lower(&around.factor, &mut per_scale);
        let with_prior = |data: Evidence| {
            let sensitivity = linalg::product(&data.sensitivity, &per_scale);
            Evidence { sensitivity, ..data }.and(&prior_rows)
        };
        let bent = |slopes: &DMatrix<f64>| with_prior(with_added_noise(slopes, residual, &bends));
        let variance = reading.noise.powi(2).min(problem.observed() as f64);
        let denoised = reading.noisy.then(|| denoised(&slopes, variance * cloud.stencil.weight(n)));
        Ok(Self {
            denoised: denoised.transpose()?.as_ref().map(bent),
            bent: bent(&slopes),
            plain: with_prior(Evidence { sensitivity: slopes, residual: residual.clone() }),
            scales,
        })
    }

    fn for_mean(&self, wary: bool) -> &Evidence {
        if wary { &self.bent } else { &self.plain }
    }

    /// The steps toward the mean that a time step of one leads to, with no damping.
    pub fn target(&self, prior: &LatentPrior, wary: bool) -> Result<Path, Error> {
        solve(prior, self.for_mean(wary).clone(), WIDEST_SD)
    }

    /// The steps toward the next mean, and the next factor. The data get the weight `time_step`,
    /// and the Gaussian with the factor `earlier` the rest. A `wary` step discounts what the
    /// bends could explain.
    pub fn advance(
        &self,
        prior: &LatentPrior,
        earlier: &Gaussian,
        time_step: f64,
        wary: bool,
    ) -> Result<(Path, DMatrix<f64>), Error> {
        let units = DMatrix::from_diagonal(&self.scales);
        let memory = (time_step < 1.0).then(|| {
            let mut sensitivity = &units * (1.0 - time_step).sqrt();
            linalg::solve_lower(&earlier.factor, &mut sensitivity);
            Evidence { sensitivity, residual: DVector::zeros(self.scales.len()) }
        });
        let blend =
            |rows: &Evidence| memory.iter().fold(rows.clone().weighted(time_step), Evidence::and);
        let for_spread = self.denoised.as_ref().unwrap_or(&self.bent);
        let factor = solve(prior, blend(for_spread), WIDEST_SD)?.0.updated_factor(&units);
        Ok((solve(prior, blend(self.for_mean(wary)), WIDEST_STEP)?, factor))
    }
}

/// The analysis of `rows` under a prior around the mean that only a flat dimension feels.
fn solve(prior: &LatentPrior, mut rows: Evidence, flat_width: f64) -> Result<Path, Error> {
    let width = |index: usize| if prior.flat[index] { flat_width } else { UNLIMITED };
    for (index, mut column) in rows.sensitivity.column_iter_mut().enumerate() {
        column *= width(index);
    }
    let Analysis { mut root, mut shift } = Analysis::new(&rows)?;
    for (index, mut column) in root.column_iter_mut().enumerate() {
        column /= width(index);
        shift[index] *= width(index);
    }
    Ok(Path(Analysis { root, shift }))
}

/// The misfit |residual + slopes c|² when the noise has the covariance I + bends bendsᵀ.
fn with_added_noise(
    slopes: &DMatrix<f64>,
    residual: &DVector<f64>,
    bends: &DMatrix<f64>,
) -> Evidence {
    // The bends' weights are unknowns with a unit prior. A QR with them first eliminates them.
    let ((p, n), k) = (slopes.shape(), bends.ncols());
    let mut stacked = DMatrix::zeros(p + k, k + n + 1);
    stacked.view_mut((0, 0), (p, k)).copy_from(bends);
    stacked.view_mut((p, 0), (k, k)).fill_with_identity();
    stacked.view_mut((0, k), (p, n)).copy_from(slopes);
    stacked.view_mut((0, k + n), (p, 1)).copy_from(residual);
    let rest = linalg::qr_r(&stacked).remove_rows(0, k);
    Evidence { sensitivity: rest.columns(k, n).into(), residual: rest.column(k + n).into() }
}

/// Noise adds `variance` to every squared singular value of the slopes. Left there, it would
/// pass for information.
fn denoised(slopes: &DMatrix<f64>, variance: f64) -> Result<DMatrix<f64>, Error> {
    let linalg::Svd { mut u, values, v } = linalg::svd(slopes)?;
    for (mut column, value) in u.column_iter_mut().zip(&values) {
        column *= (value * value - variance).max(0.0).sqrt();
    }
    Ok(linalg::product(&u, transposed(&v)))
}

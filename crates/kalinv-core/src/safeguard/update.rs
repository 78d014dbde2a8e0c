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
use crate::{Error, Problem};

/// The sd, in scales, that a flat direction is given when the data say nothing of it.
const WIDEST_SD: f64 = 1e5;

/// Steps are damped as by a prior this many scales wide around the mean, or rounding in the
/// slopes would carry the mean far along such a direction.
const WIDEST_STEP: f64 = 1e3;

/// In place of either for a dimension with a prior, beside which it is lost in rounding.
const UNLIMITED: f64 = 1e8;

/// Three linear models of the misfit of data and prior.
pub(super) struct Update<'a> {
    flat: &'a [bool],
    pub scales: DVector<f64>,
    /// n × n: what turns a step into coordinates along the cloud's axes.
    pub per_scale: DMatrix<f64>,
    /// By the slopes alone.
    pub plain: Evidence,
    /// With the bends as added noise, as published.
    bent: Evidence,
    /// The same, from slopes less what the model's noise adds to them, if it has any.
    denoised: Option<Evidence>,
}

impl<'a> Update<'a> {
    pub fn new(problem: &'a Problem, cloud: &Cloud, reading: &Reading) -> Result<Self, Error> {
        let (prior, around, n) = (problem.prior(), &cloud.around, problem.dimension());
        let (scales, prior_rows) = (scales(prior, &around.mean), prior_rows(prior, &around.mean));
        let Evidence { sensitivity, residual } = &reading.differences;
        let slopes = sensitivity.columns(0, n).into_owned();
        let bends = sensitivity.columns_range(n..) / cloud.noise_widening;

        let per_scale = cloud.in_axes(DMatrix::from_diagonal(&scales));
        let roots = reading.stiffness().map(f64::sqrt);
        let stiffness = (roots.max() > 0.0).then(|| Evidence {
            sensitivity: DMatrix::from_diagonal(&roots),
            residual: DVector::zeros(n),
        });
        let with_prior = |data: Evidence| {
            let data = stiffness.iter().fold(data, Evidence::and);
            let sensitivity = linalg::product(&data.sensitivity, &per_scale);
            Evidence { sensitivity, ..data }.and(&prior_rows)
        };
        let bent = |slopes: &DMatrix<f64>| with_prior(with_added_noise(slopes, residual, &bends));
        let outputs = problem.observed() as f64;
        let variance = reading.noise.powi(2).min(outputs) * cloud.stencil.weight(n);
        let denoised = reading.noisy.then(|| denoised(&slopes, variance, outputs));
        Ok(Self {
            flat: &prior.flat,
            denoised: denoised.transpose()?.as_ref().map(bent),
            bent: bent(&slopes),
            plain: with_prior(Evidence { sensitivity: slopes, residual: residual.clone() }),
            scales,
            per_scale,
        })
    }

    fn for_mean(&self, wary: bool) -> &Evidence {
        if wary { &self.bent } else { &self.plain }
    }

    /// The steps toward the mean that a time step of one leads to. A `wary` step discounts what
    /// the bends could explain.
    pub fn target(&self, wary: bool) -> Result<Path, Error> {
        self.solve(self.for_mean(wary).clone(), WIDEST_SD).map(Path::from)
    }

    /// The steps toward the next mean.
    pub fn path(&self, earlier: &Gaussian, time_step: f64, wary: bool) -> Result<Path, Error> {
        self.solve(self.blend(self.for_mean(wary), earlier, time_step), WIDEST_STEP).map(Path::from)
    }

    /// The lower triangular factor of the next covariance.
    pub fn factor(&self, earlier: &Gaussian, time_step: f64) -> Result<DMatrix<f64>, Error> {
        let rows = self.blend(self.denoised.as_ref().unwrap_or(&self.bent), earlier, time_step);
        Ok(self.solve(rows, WIDEST_SD)?.updated_factor(&DMatrix::from_diagonal(&self.scales)))
    }

    /// `rows` with the weight `time_step`, and the earlier covariance with the rest.
    fn blend(&self, rows: &Evidence, earlier: &Gaussian, time_step: f64) -> Evidence {
        if time_step == 1.0 {
            return rows.clone();
        }
        let mut sensitivity = DMatrix::from_diagonal(&self.scales);
        linalg::solve_lower(&earlier.factor, &mut sensitivity);
        let memory = Evidence { sensitivity, residual: DVector::zeros(self.scales.len()) };
        rows.clone().weighted(time_step).and(&memory.weighted(1.0 - time_step))
    }

    /// The analysis of `rows` under a prior around the mean that only a flat dimension feels.
    fn solve(&self, mut rows: Evidence, flat_width: f64) -> Result<Analysis, Error> {
        let width = |index: usize| if self.flat[index] { flat_width } else { UNLIMITED };
        for (index, mut column) in rows.sensitivity.column_iter_mut().enumerate() {
            column *= width(index);
        }
        let mut analysis = Analysis::new(&rows)?;
        for (index, mut column) in analysis.root.column_iter_mut().enumerate() {
            column /= width(index);
            analysis.shift[index] *= width(index);
        }
        Ok(analysis)
    }
}

impl From<Analysis> for Path {
    fn from(Analysis { root, shift }: Analysis) -> Self {
        Self { root, end: shift }
    }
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
/// pass for information. It is known only as well as so many `outputs` show it, and that much stays.
fn denoised(slopes: &DMatrix<f64>, variance: f64, outputs: f64) -> Result<DMatrix<f64>, Error> {
    let linalg::Svd { mut u, values, v } = linalg::svd(slopes)?;
    let doubt = variance * (2.0 / outputs.sqrt()).min(0.25);
    for (mut column, value) in u.column_iter_mut().zip(&values) {
        column *= (value * value - variance).max(doubt).sqrt().min(*value);
    }
    Ok(linalg::product(&u, transposed(&v)))
}

//! What one set of sigma points shows of the model: its slopes and its curvature along each axis.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::leftover::Leftover;
use super::probe::Texture;
use super::tuning::{CURVATURE, NOISE};
use crate::filters::{Gaussian, Stencil, Survey};
use crate::kernel::Evidence;
use crate::method::Context;
use crate::problem::LatentPrior;

/// The model's own noise.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(super) struct ModelNoise {
    /// The whitened norm of one run's.
    pub level: f64,
    pub texture: Texture,
}

impl ModelNoise {
    /// Whether it is known to be no feature of a smooth model.
    pub fn is_confirmed(self) -> bool {
        self.texture > Texture::Uneven
    }
}

/// The model around the mean. The axes are the columns of the factor that placed the points.
pub(super) struct Linearization {
    pub around: Gaussian,
    pub stencil: Stencil,
    /// [`Stencil::evidence`]: n first differences, then second differences.
    pub differences: Evidence,
    /// At the mean, of data and prior.
    pub misfit: f64,
    pub noise: ModelNoise,
    /// Whether wide sigma points have given this model slopes that led uphill.
    pub has_misled: bool,
    /// The number of observed values.
    pub outputs: usize,
    /// By axis: the norm of the first difference of the data's residual, and of the prior's.
    data_slopes: DVector<f64>,
    prior_slopes: DVector<f64>,
    /// By axis: the norm of the second difference. The simplex has one for all axes.
    curvatures: DVector<f64>,
    /// Unless the model is straight, or no parameter has a prior.
    leftover: Option<Leftover>,
}

impl Linearization {
    /// From the residuals at a survey's points, with no noise allowed for yet.
    pub fn new(prior: &LatentPrior, survey: &Survey, residuals: &DMatrix<f64>) -> Self {
        let (around, stencil) = (survey.around.clone(), survey.stencil);
        let (n, weights) = (around.mean.len(), prior.weights());
        let differences = stencil.evidence(n, residuals, largest_weight(prior, &around));
        let norm = |column: usize| differences.sensitivity.column(column).norm();
        let last = differences.sensitivity.ncols() - 1;
        let by_axis = |value: &dyn Fn(usize) -> f64| DVector::from_fn(n, |axis, _| value(axis));
        let mut new = Self {
            misfit: prior.misfit(&around.mean, residuals.column(0).norm()),
            noise: ModelNoise::default(),
            has_misled: false,
            outputs: residuals.nrows(),
            data_slopes: by_axis(&norm),
            prior_slopes: by_axis(&|axis| {
                around.factor.column(axis).component_mul(&weights).norm()
            }),
            curvatures: by_axis(&|axis| norm(last.min(n + axis))),
            around,
            stencil,
            differences,
            leftover: None,
        };
        if !new.is_linear() && prior.flat.contains(&false) {
            new.leftover = Some(Leftover::new(prior, &new.around, &new.differences));
        }
        new
    }

    pub fn dimension(&self) -> usize {
        self.around.mean.len()
    }

    /// The distance of a sigma point from the mean, in axes: that of BKI (37), and near enough
    /// for the simplex.
    pub fn radius(&self) -> f64 {
        (self.dimension() as f64).sqrt().min(2.0)
    }

    /// For the log. An axis moves its own parameter, and those after it as far as they go with it.
    pub fn axis_name(&self, context: &Context, axis: usize) -> String {
        match self.stencil {
            Stencil::Simplex => format!("vertex {axis}"),
            _ => context.problem.latent_names().swap_remove(axis),
        }
    }

    fn slope(&self, axis: usize) -> f64 {
        self.data_slopes[axis].hypot(self.prior_slopes[axis])
    }

    /// The variance that unit noise gives a first difference.
    pub fn slope_variance(&self) -> f64 {
        self.stencil.weight(self.dimension())
    }

    /// The norm that unit noise gives a second difference.
    fn curvature_per_noise(&self) -> f64 {
        let runs = if self.stencil == Stencil::Simplex { self.dimension() + 2 } else { 3 };
        (runs as f64 * self.slope_variance()).sqrt()
    }

    /// The noise that would give an axis its second difference.
    pub fn curvature_as_noise(&self, axis: usize) -> f64 {
        self.curvatures[axis] / self.curvature_per_noise()
    }

    /// Whether the residual changes more toward an axis's second sigma point than its first.
    pub fn is_steeper_behind(&self, axis: usize) -> bool {
        let (columns, n) = (&self.differences.sensitivity, self.dimension());
        self.stencil == Stencil::Symmetric
            && columns.column(axis).dot(&columns.column(n + axis)) < 0.0
    }

    pub fn most_curved_axis(&self) -> usize {
        self.curvatures.imax()
    }

    /// The noise that would give the largest second difference.
    pub fn largest_curvature(&self) -> f64 {
        self.curvature_as_noise(self.most_curved_axis())
    }

    /// The part of a second difference that the noise does not explain.
    fn real_curvature(&self, axis: usize) -> f64 {
        (self.curvatures[axis] - NOISE.margin * self.curvature_per_noise() * self.noise.level)
            .max(0.0)
    }

    /// The share of a second difference that the noise does not explain.
    pub fn real_share(&self, axis: usize) -> f64 {
        self.real_curvature(axis) / self.curvatures[axis].max(f64::MIN_POSITIVE)
    }

    /// Whether an unevenness is small enough to be noise, and not a peak that the points straddle.
    pub fn may_be_noise(&self, norm: f64) -> bool {
        let of_data = (self.outputs as f64).sqrt();
        let near_fit = NOISE.largest_near_fit * of_data;
        norm <= if self.misfit <= near_fit { near_fit } else { NOISE.largest_per_output * of_data }
    }

    pub fn is_noisy(&self) -> bool {
        self.noise.level > 0.0
    }

    /// How far the noise of one run moves the estimate, in posterior sds: the part of the second
    /// differences that it explains, along the slopes. Zero unless the noise is confirmed.
    pub fn noise_along_slopes(&self) -> f64 {
        if !self.noise.is_confirmed() {
            return 0.0;
        }
        let (columns, n) = (&self.differences.sensitivity, self.dimension());
        let along = |axis: usize| {
            let second = columns.column((n + axis).min(columns.ncols() - 1));
            let share = (1.0 - self.real_share(axis)) / self.curvature_per_noise();
            share * second.dot(&columns.column(axis)) / self.slope(axis).max(f64::MIN_POSITIVE)
        };
        ((0..n).map(|axis| along(axis).powi(2)).sum::<f64>() / n as f64).sqrt()
    }

    /// Whether the model is a straight line across the sigma points.
    pub fn is_linear(&self) -> bool {
        (0..self.dimension())
            .all(|axis| self.curvatures[axis] <= CURVATURE.linear * self.slope(axis))
    }

    /// Whether a sigma point went where the model blows up, and not just across a jump.
    pub fn is_wild(&self) -> bool {
        self.curvatures.max() > CURVATURE.wild * (1.0 + self.misfit)
    }

    /// By axis: how many times its length the slopes hold for. Infinite where it is straight.
    pub fn reach(&self) -> DVector<f64> {
        let reach = DVector::from_fn(self.dimension(), |axis, _| {
            let allowed = |per_prior_slope: f64| {
                CURVATURE.per_slope * self.slope(axis)
                    + per_prior_slope * self.prior_slopes[axis]
                    + CURVATURE.negligible / 2.0
            };
            let Some(leftover) = self.leftover.as_ref().filter(|_| !self.is_noisy()) else {
                return allowed(CURVATURE.per_prior_slope) / self.real_curvature(axis);
            };
            let of_wall = CURVATURE.wall_per_prior_slope;
            let of_valley = if self.has_misled { of_wall } else { CURVATURE.per_prior_slope };
            let wall = leftover.walls[axis.min(leftover.walls.len() - 1)];
            (allowed(of_valley) / self.curvatures[axis]).min(allowed(of_wall) / wall)
        });
        match self.stencil {
            // Its one second difference does not say which axis is at fault.
            Stencil::Simplex => {
                DVector::repeat(reach.len(), reach.min() / CURVATURE.simplex_sensitivity)
            }
            _ => reach,
        }
    }

    /// Whether an axis moves a parameter that has a prior.
    pub fn has_prior(&self, axis: usize) -> bool {
        self.prior_slopes[axis] > 0.0
    }

    /// By axis: the whole second-order term of the Hessian where it is positive, as it will be after
    /// the step. At a wall it is many times the rest, and a step without it overshoots for ever.
    pub fn stiffening(&self) -> Option<DVector<f64>> {
        let is_measured = self.stencil == Stencil::Symmetric && !self.is_noisy();
        let pulls = &self.leftover.as_ref().filter(|_| is_measured)?.pulls;
        let per_pull = CURVATURE.stiffening * (8.0 * self.slope_variance()).sqrt();
        let of = |axis: usize, _| if self.has_prior(axis) { per_pull * pulls[axis] } else { 0.0 };
        let terms = DVector::from_fn(pulls.len(), of) - self.second_order_term();
        (terms.max() > 0.0).then(|| terms.map(|term| term.max(0.0)))
    }

    /// By axis: the second-order term of the Hessian, the residual times its second derivative.
    /// Gauss-Newton leaves it out, which fails where the data pull hard against the prior, as at a
    /// bound. Only the symmetric rule can measure it.
    pub fn second_order_term(&self) -> DVector<f64> {
        let (n, conflict) = (self.dimension(), CURVATURE.conflict);
        let of = |axis: usize| {
            let second = self.differences.sensitivity.column(n + axis);
            let pull = second.dot(&self.differences.residual) / self.curvatures[axis];
            if pull.is_nan() || pull <= conflict || self.prior_slopes[axis] == 0.0 {
                return 0.0;
            }
            let prior_share = (self.prior_slopes[axis] / self.slope(axis)).powi(2);
            let derivative = self.real_curvature(axis) * (8.0 * self.slope_variance()).sqrt();
            // Both factors fade it in, so that the iteration has no jump to cycle around.
            (2.0 * prior_share).min(1.0) * (pull - conflict.powi(2) / pull) * derivative
        };
        let is_symmetric = self.stencil == Stencil::Symmetric;
        DVector::from_fn(n, |axis, _| if is_symmetric { of(axis) } else { 0.0 })
    }

    /// [`crate::Fit::nonlinearity`], for this posterior.
    pub fn nonlinearity(&self, posterior: &Gaussian) -> Option<f64> {
        let (n, axes) = (self.dimension(), posterior.in_axes(self.around.factor.clone()));
        // Curvature grows with the square of the distance. The simplex's is the sum over its axes.
        let mut scaled = self.differences.clone();
        for (axis, mut second) in scaled.sensitivity.column_iter_mut().skip(n).enumerate() {
            let squared_sds = match self.stencil {
                Stencil::Simplex => axes.norm_squared() / n as f64,
                _ => axes.column(axis).norm_squared(),
            };
            second *= self.real_share(axis) / squared_sds;
        }
        self.stencil.nonlinearity(n, &scaled).filter(|departure| departure.is_finite())
    }

    /// [`crate::Fit::skews`], for this posterior. Only the symmetric rule can measure it.
    ///
    /// With slopes g and second derivatives h along axes one sd long, the cubic term of the misfit
    /// moves the mean along axis i by -(gᵢ · Σⱼ hⱼⱼ + 2 Σⱼ gⱼ · hᵢⱼ) / 2. The stencil has no mixed h.
    pub fn skews(&self, posterior: &Gaussian) -> Option<DVector<f64>> {
        if self.stencil != Stencil::Symmetric {
            return None;
        }
        let (n, axes) = (self.dimension(), posterior.in_axes(self.around.factor.clone()));
        let lengths = DVector::from_fn(n, |axis, _| axes.column(axis).norm());
        let columns = &self.differences.sensitivity;
        let per_second = (8.0 * self.slope_variance()).sqrt();
        let second = |j: usize| {
            columns.column(n + j) * (self.real_share(j) * per_second / lengths[j].powi(2))
        };
        let total: DVector<f64> = (0..n).map(second).sum();
        let along = |i: usize, _| {
            -columns.column(i).dot(&(&total + second(i) * 2.0)) / (2.0 * lengths[i].powi(2))
        };
        let shift = &self.around.factor * DVector::from_fn(n, along);
        let in_sds = |row: usize, _| shift[row] / posterior.factor.row(row).norm();
        Some(DVector::from_fn(n, in_sds)).filter(|skews| skews.sum().is_finite())
    }
}

/// A bound on the weight, along the axes, that an update gives the data beside the prior.
fn largest_weight(prior: &LatentPrior, around: &Gaussian) -> f64 {
    /// For a flat prior, which bounds nothing.
    const UNBOUNDED: f64 = 1e12;
    let narrowness = |index: usize| {
        let ratio = prior.sd[index] / around.factor[(index, index)];
        if prior.flat[index] { UNBOUNDED } else { ratio * ratio }
    };
    (0..prior.sd.len()).map(narrowness).fold(1.0, f64::max)
}

//! What one cloud of runs shows of the model: its slopes, its bends and its noise.

use kalinv_linalg as linalg;
use nalgebra::{DMatrix, DVector};

use super::cloud::Cloud;
use super::objective::{misfit, prior_weights};
use super::runs::{Sample, TWIN_OFFSET};
use crate::filters::Stencil;
use crate::kernel::Evidence;
use crate::problem::LatentPrior;

/// A whitened norm that is too small to matter, as a bend or as noise.
const NEGLIGIBLE: f64 = 0.01;

/// A bend of up to this share of the slope leaves a central difference right to a few percent.
const BEND_PER_SLOPE: f64 = 0.15;

/// Where the prior sets the spread, the posterior really is that wide, and the bend belongs in
/// the answer. So a bend may be this many times the slope of the prior's residual.
const BEND_PER_PRIOR_SLOPE: f64 = 2.0;

/// The simplex takes part of a bend for slope, where central differences cancel it.
const SIMPLEX_SENSITIVITY: f64 = 5.0;

/// A bend this many times the whole misfit is wild.
const WILD: f64 = 10.0;

/// A residual of more than this many noise sds along a bend is not chance.
const CONFLICT: f64 = 2.0;

/// A model whose bends are below this share of its slopes is taken for linear.
const LINEAR: f64 = 1e-3;

/// A bend is real by as much as it exceeds this many times what noise alone would give.
const NOISE_MARGIN: f64 = 2.5;

/// Twins of a smooth model differ by less than this many times their offset's share of the slope.
const SMOOTH_TWINS: f64 = 30.0;

/// Noise below this share of the misfit does not hide which of two points is better.
const NOISE_PER_MISFIT: f64 = 0.003;

/// The model around the mean of a cloud.
pub(super) struct Reading {
    /// [`Stencil::evidence`]: n first differences along the cloud's axes, then second differences.
    pub differences: Evidence,
    /// The norm of the whitened noise of one run: zero for a smooth model, and until measured.
    pub noise: f64,
    /// The noise that the next cloud must rise above. Until a twin tells bends from noise, the
    /// least bend is taken for noise.
    pub likely_noise: f64,
    /// Whether the noise is too large for the misfit to judge steps finely.
    pub noisy: bool,
    /// The misfit at the mean.
    pub misfit: f64,
    /// By axis of the cloud: the norm of the slope of data and prior together.
    slopes: DVector<f64>,
    /// By axis: the norm of the slope of the prior's residual.
    prior_slopes: DVector<f64>,
    /// By axis: the norm of the second difference. The simplex has one for all axes.
    bends: DVector<f64>,
    /// What unit noise gives as the norm of a second difference.
    bend_per_noise: f64,
    stencil: Stencil,
}

impl Reading {
    /// `earlier_noise` is the last reading's.
    pub fn new(prior: &LatentPrior, cloud: &Cloud, sample: &Sample, earlier_noise: f64) -> Self {
        let (n, stencil) = (cloud.around.mean.len(), cloud.stencil);
        let differences = stencil.evidence(n, &sample.residuals, cloud.largest_weight(prior));
        let norm = |column: usize| differences.sensitivity.column(column).norm();
        let last = differences.sensitivity.ncols() - 1;
        let weights = prior_weights(prior);
        let prior_slopes = DVector::from_fn(n, |axis, _| {
            cloud.around.factor.column(axis).component_mul(&weights).norm()
        });
        let slopes = DVector::from_fn(n, |axis, _| norm(axis).hypot(prior_slopes[axis]));
        let bends = DVector::from_fn(n, |axis, _| norm(last.min(n + axis)));
        let variance = if stencil == Stencil::Simplex { n as f64 + 2.0 } else { 3.0 };
        let bend_per_noise = (variance * stencil.weight(n)).sqrt();

        // Noise shows in the bends too, which bound how much of the earlier noise is still here.
        let earlier = earlier_noise.min(NOISE_MARGIN * bends.max() / bend_per_noise);
        let noise = sample.twin_gap.map_or(earlier, |gap| {
            let change = sample.residuals.column(1).metric_distance(&sample.residuals.column(0));
            let smooth = SMOOTH_TWINS * TWIN_OFFSET * change.max(slopes[0] + bends[0]);
            let latest = if gap > smooth { gap / 2.0_f64.sqrt() } else { 0.0 };
            if earlier > NEGLIGIBLE * latest {
                latest.hypot(earlier) / 2.0_f64.sqrt()
            } else {
                latest
            }
        });
        let misfit = misfit(prior, &cloud.around.mean, &sample.residuals.column(0).into_owned());
        let noisy = noise > NEGLIGIBLE.max(NOISE_PER_MISFIT * misfit);
        Self {
            differences,
            noise,
            likely_noise: if cloud.twin { noise } else { bends.min() / bend_per_noise },
            noisy,
            misfit,
            slopes,
            prior_slopes,
            bends,
            bend_per_noise,
            stencil,
        }
    }

    /// Whether the model is a straight line across the cloud.
    pub fn is_linear(&self) -> bool {
        self.bends.iter().zip(&self.slopes).all(|(bend, slope)| *bend <= LINEAR * slope)
    }

    /// Whether the bends could be noise that matters, so that the next cloud needs a twin.
    pub fn may_be_noise(&self) -> bool {
        self.noise.max(self.bends.max() / self.bend_per_noise) > NEGLIGIBLE
    }

    fn real_bend(&self, axis: usize) -> f64 {
        (self.bends[axis] - NOISE_MARGIN * self.bend_per_noise * self.noise).max(0.0)
    }

    /// By axis: how many times its length the slopes hold for. Infinite where there is no bend.
    pub fn reach(&self) -> DVector<f64> {
        let reach = DVector::from_fn(self.slopes.len(), |axis, _| {
            let allowed = BEND_PER_SLOPE * self.slopes[axis]
                + BEND_PER_PRIOR_SLOPE * self.prior_slopes[axis]
                + NEGLIGIBLE / 2.0;
            allowed / self.real_bend(axis)
        });
        match self.stencil {
            // Its one bend does not say which axis is at fault.
            Stencil::Simplex => DVector::repeat(reach.len(), reach.min() / SIMPLEX_SENSITIVITY),
            _ => reach,
        }
    }

    /// By axis: the precision that a bend adds where the data pull hard against the prior, as at
    /// a bound. It is the residual times its second derivative, which Gauss-Newton leaves out.
    pub fn stiffness(&self) -> DVector<f64> {
        let n = self.slopes.len();
        let of = |axis: usize| {
            let bend = self.differences.sensitivity.column(n + axis);
            let pull = bend.dot(&self.differences.residual) / self.bends[axis];
            if pull.is_nan() || pull <= CONFLICT || self.prior_slopes[axis] == 0.0 {
                return 0.0;
            }
            let prior_share = (self.prior_slopes[axis] / self.slopes[axis]).powi(2);
            let second_derivative = self.real_bend(axis) * (8.0 * self.stencil.weight(n)).sqrt();
            // Both factors fade it in, so that the iteration has no jump to cycle around.
            (2.0 * prior_share).min(1.0) * (pull - CONFLICT.powi(2) / pull) * second_derivative
        };
        DVector::from_fn(
            n,
            |axis, _| if self.stencil == Stencil::Symmetric { of(axis) } else { 0.0 },
        )
    }

    /// Whether a sigma point went where the model blows up, and not just across a jump.
    pub fn is_wild(&self) -> bool {
        self.bends.max() > WILD * (1.0 + self.misfit)
    }

    /// By axis: the change of the data's residual, over the slope that the likely noise would give.
    pub fn signal(&self) -> DVector<f64> {
        let n = self.slopes.len();
        let noise = (self.likely_noise * self.stencil.weight(n).sqrt()).max(f64::MIN_POSITIVE);
        DVector::from_fn(n, |axis, _| {
            self.differences.sensitivity.column(axis).norm().hypot(self.real_bend(axis)) / noise
        })
    }

    /// [`crate::Fit::nonlinearity`], for a posterior with this lower triangular factor.
    pub fn nonlinearity(&self, cloud: &Cloud, posterior: &DMatrix<f64>) -> Option<f64> {
        let n = self.slopes.len();
        let mut axes = cloud.around.factor.clone();
        linalg::solve_lower(posterior, &mut axes);
        // A bend grows with the square of the distance. The simplex's is the sum over its axes.
        let mut scaled = self.differences.clone();
        for (axis, mut bend) in scaled.sensitivity.column_iter_mut().skip(n).enumerate() {
            let squared_sds = match self.stencil {
                Stencil::Simplex => axes.norm_squared() / n as f64,
                _ => axes.column(axis).norm_squared(),
            };
            let real = self.real_bend(axis);
            bend *= if real > 0.0 { real / self.bends[axis] / squared_sds } else { 0.0 };
        }
        self.stencil.nonlinearity(n, &scaled).filter(|departure| departure.is_finite())
    }
}

//! How wide the sigma points lie: as published, but in for curvature and out for noise.

use std::f64::consts::SQRT_2;

use nalgebra::DVector;

use super::linearization::{Linearization, ModelNoise};
use super::origin::scales;
use super::probe::Texture;
use super::tuning::SPACING;
use crate::figure::figure;
use crate::filters::{Gaussian, Stencil};
use crate::method::Context;

/// The published width in posterior sds: the prediction, BKI (38), at the papers' time step.
const PUBLISHED_WIDTH: f64 = SQRT_2;

/// What an iteration's runs say about the width of its sigma points.
pub(super) struct Spacing<'a> {
    linearization: &'a Linearization,
    /// By axis: how many times its length the next may have.
    reach: DVector<f64>,
}

/// The next sigma points.
pub(super) struct NextPoints {
    pub around: Gaussian,
    /// Whether they are growing along an axis where the last found no slope, perhaps for lying
    /// between two steps.
    pub outgrown: bool,
    /// By axis: its length in prior sds.
    pub spans: DVector<f64>,
    /// Whether curvature, and not the posterior, sets the length of some axis.
    pub is_drawn_in: bool,
}

impl<'a> Spacing<'a> {
    /// `probed` is the axis that a probe has looked along. While the mean `oscillates`, axes that
    /// curve do not grow, since widths and mean would drive each other round.
    pub fn new(linearization: &'a Linearization, probed: Option<usize>, oscillates: bool) -> Self {
        // One vertex of a simplex does not speak for an axis.
        let probed = probed.filter(|_| linearization.stencil == Stencil::Symmetric);
        let published = PUBLISHED_WIDTH * linearization.radius();
        let reach = linearization.reach().map_with_location(|axis, _, reach| {
            let may_be_noise = linearization.may_be_noise(linearization.curvature_as_noise(axis));
            let least = if linearization.is_noisy() && !linearization.is_wild() {
                (SPACING.clear_signal * linearization.noise.level / published).min(1.0)
            } else if may_be_noise && probed != Some(axis) {
                SPACING.unprobed_reach
            } else {
                0.0
            };
            let is_held = oscillates && !linearization.is_noisy() && linearization.has_prior(axis);
            // Curvature grows exponentially into a wall, so a whole cut would overshoot too.
            let reach = if is_held && reach < SPACING.straight_reach {
                reach.sqrt().min(1.0)
            } else {
                reach
            };
            reach.max(least).clamp(SPACING.least_reach, SPACING.most_reach)
        });
        Self { linearization, reach }
    }

    /// The part of the sigma points' region that their slopes hold in, as a Gaussian's unit ball.
    pub fn interior(&self) -> Gaussian {
        self.stretched(&self.reach.map(|reach| reach.min(1.0) * self.linearization.radius()))
    }

    /// Whether the points were far too wide for their slopes to measure the posterior.
    pub fn is_too_wide(&self) -> bool {
        self.reach.min() <= SPACING.too_wide
    }

    fn stretched(&self, lengths: &DVector<f64>) -> Gaussian {
        let mut stretched = self.linearization.around.clone();
        for (mut axis, length) in stretched.factor.column_iter_mut().zip(lengths) {
            axis *= *length;
        }
        stretched
    }

    /// The width in posterior sds that rises above the noise. One sd changes the residual by 1.
    fn wanted_width(&self) -> f64 {
        let ModelNoise { level, texture } = self.linearization.noise;
        let distance = match texture {
            Texture::Rounded => SPACING.sds_per_rounding * level,
            Texture::Noisy => SPACING.sds_per_noise * level,
            // Wider points would only meet more of whatever is uneven.
            Texture::Smooth | Texture::Uneven => 0.0,
        };
        PUBLISHED_WIDTH.max(distance / self.linearization.radius())
    }

    /// Along the columns of the posterior's factor, each shortened to where the slopes were found
    /// to hold and to what the prior allows. Slopes serve steps of the trust `radius`, so points far
    /// beyond that would only mislead them.
    pub fn next(&self, context: &Context, posterior: &Gaussian, radius: f64) -> NextPoints {
        let (last, prior) = (&self.linearization.around.factor, context.problem.prior());
        let mut factor = &posterior.factor * self.wanted_width();
        let in_reaches = self.stretched(&self.reach).in_axes(factor.clone());
        let mut widest = scales(prior, &posterior.mean);
        let of_prior = radius.clamp(SPACING.least_for_radius, PUBLISHED_WIDTH);
        for (width, flat) in widest.iter_mut().zip(&prior.flat) {
            *width *= if *flat { SPACING.widest_flat } else { of_prior };
        }
        let mut outgrown = false;
        for (index, mut axis) in factor.column_iter_mut().enumerate() {
            let (length, of_widest) = (last[(index, index)], axis.component_div(&widest).amax());
            axis /= in_reaches.column(index).norm().max(of_widest).max(1.0);
            outgrown |= of_widest > SPACING.uninformed && axis[index] > SPACING.too_narrow * length;
            let resolved = SPACING.resolution * posterior.mean[index].abs();
            axis[index] = axis[index].max(SPACING.most_narrowing * length).max(resolved);
        }

        let widths =
            factor.diagonal().component_div(&posterior.factor.diagonal()) / PUBLISHED_WIDTH;
        context.note(format!(
            "the next sigma points lie at {} to {} times the published width; the slopes hold for {} times the last along {}",
            figure(widths.min()),
            figure(widths.max()),
            figure(self.reach.min()),
            self.linearization.axis_name(context, self.reach.imin()),
        ));
        let weights = prior.weights();
        let span = |axis: usize, _| factor.column(axis).component_mul(&weights).norm();
        NextPoints {
            spans: DVector::from_fn(weights.len(), span),
            is_drawn_in: in_reaches.column_iter().any(|axis| axis.norm() > 1.0),
            around: Gaussian { mean: posterior.mean.clone(), factor },
            outgrown,
        }
    }
}

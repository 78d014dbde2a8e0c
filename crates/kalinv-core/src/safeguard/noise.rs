//! The estimate of the model's own noise, and where to probe for it next.
//!
//! Noise is whatever a parabola does not explain at the scale of the sigma points: chaos,
//! randomness, a solver's tolerance, rounded inputs or outputs, or steps.

use serde::{Deserialize, Serialize};

use super::linearization::{Linearization, ModelNoise};
use super::probe::{Finding, Probe, Texture};
use super::spacing::NextPoints;
use super::tuning::{CURVATURE, NOISE};
use crate::figure::figure;
use crate::filters::Stencil;
use crate::method::Context;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(super) struct NoiseEstimate {
    /// Nothing, until a probe has shown it.
    pub noise: ModelNoise,
    /// The running mean square of [`Linearization::noise_along_slopes`].
    along_slopes: f64,
    /// Where it was shown. Only some parameters may bring noise, so another axis cannot refute it.
    axis: usize,
    /// The probe of the present sigma points.
    pub probe: Option<Probe>,
    /// What that found, until the next is placed.
    pub found: Option<Finding>,
    /// The latest probe, which is the present one if there is one.
    last: Option<Probe>,
}

impl NoiseEstimate {
    /// With no level yet, and this probe under way.
    pub fn awaiting(probe: Option<Probe>) -> Self {
        Self { probe, ..Self::default() }
    }

    pub fn rescale(&mut self, factor: f64) {
        self.noise.level *= factor;
        self.along_slopes *= factor * factor;
        if let Some(found) = &mut self.found {
            (found.noise, found.close_up) = (found.noise * factor, found.close_up * factor);
        }
    }

    /// Whether curvature has come as a surprise, which may be noise that no probe has looked for.
    pub fn is_surprised_by(&self, linearization: &Linearization) -> bool {
        self.last.is_none()
            && linearization.reach().min() < 1.0
            && linearization.may_be_noise(linearization.largest_curvature())
    }

    /// Learns from an iteration's probe and second differences.
    pub fn update(&mut self, context: &Context, linearization: &Linearization) {
        // Noise shows in the second differences too, which bound how much of it is still here.
        let bound = NOISE.margin * linearization.largest_curvature();
        self.noise.level = self.noise.level.min(bound.max(self.noise.level / 2.0));
        // It would show in the misfit at the mean as well, unlike a marker.
        let credible = CURVATURE.wild * (1.0 + linearization.misfit);
        if let Some(found) = self.found.filter(|found| found.noise < credible) {
            self.learn(linearization, found);
            context.note(format!(
                "the probe along {} finds the model {} (off by {} noise sds, judged beside its curvature); its noise is taken as {}",
                linearization.axis_name(context, found.axis),
                format!("{:?}", found.texture).to_lowercase(),
                figure(found.noise),
                figure(self.noise.level)
            ));
        }
        if self.noise.level <= CURVATURE.negligible {
            self.noise = ModelNoise::default();
        }
    }

    fn learn(&mut self, linearization: &Linearization, mut found: Finding) {
        let ModelNoise { level, texture } = &mut self.noise;
        let of_data = (linearization.outputs as f64).sqrt();
        // Points wide enough to span a large jump would find what else is uneven, and widen for that.
        if found.noise > of_data.max(NOISE.largest_rounding) && found.texture != Texture::Noisy {
            found.texture = found.texture.min(Texture::Uneven);
            if *texture == Texture::Rounded {
                *texture = Texture::Uneven;
            }
        }
        let sample = match (*texture, found.texture) {
            (_, Texture::Smooth) => 0.0,
            (Texture::Smooth, Texture::Uneven) if !linearization.may_be_noise(found.noise) => 0.0,
            (Texture::Rounded, Texture::Uneven) => found.noise.min(*level),
            (Texture::Noisy, _) => found.noise.min(of_data.max(NOISE.most_rise * *level)),
            _ => found.noise,
        };
        if *texture == Texture::Uneven && found.texture > Texture::Uneven {
            (*level, self.axis) = (sample, found.axis);
        } else if *level > 0.0 && found.axis == self.axis {
            let is_gone = *texture == Texture::Uneven && found.noise < NOISE.gone * *level;
            let memory = if is_gone { 0.0 } else { NOISE.memory };
            *level = (memory * level.powi(2) + (1.0 - memory) * sample.powi(2)).sqrt();
        } else if sample > *level {
            (*level, self.axis) = (sample, found.axis);
        }
        // What is confirmed stays: a chaotic model's jump between regimes looks like a step.
        if sample > 0.0 && *texture <= Texture::Uneven {
            *texture = found.texture;
        }
    }

    /// How far the noise of one run moves the estimate, in posterior sds, with this iteration's say.
    pub fn shift(&mut self, linearization: &Linearization) -> f64 {
        let latest = linearization.noise_along_slopes().powi(2);
        self.along_slopes = NOISE.memory * self.along_slopes + (1.0 - NOISE.memory) * latest;
        self.along_slopes.sqrt()
    }

    /// Places the probe for the next sigma points, if anything is in doubt.
    pub fn plan(&mut self, linearization: &Linearization, next: &NextPoints) {
        let (reach, last, found) = (linearization.reach(), self.last, self.found.take());
        let ModelNoise { level, texture } = self.noise;
        let is_suspect = reach.min() < NOISE.suspect_reach;
        let is_undecided = match found {
            Some(found) => found.texture != Texture::Smooth && texture <= Texture::Uneven,
            None => last.is_none() || self.probe.is_some(),
        };
        let is_wanted = texture > Texture::Smooth
            || is_suspect
            || is_undecided && linearization.largest_curvature() > NOISE.worth_probing
            || next.outgrown && last.is_some();
        let is_simplex = linearization.stencil == Stencil::Simplex;
        let axis = if is_suspect && is_simplex {
            // It does not show which of its vertices is at fault, so they take turns.
            last.map_or(0, |last| (last.axis + 1) % (linearization.dimension() + 1))
        } else if is_suspect {
            reach.imin()
        } else if texture > Texture::Smooth {
            self.axis
        } else {
            last.map_or_else(|| linearization.most_curved_axis(), |last| last.axis)
        };
        let twin_suffices = texture == Texture::Noisy
            && !is_suspect
            && found.is_some_and(|found| found.close_up > NOISE.twin_suffices * level);
        let span = if is_simplex { next.spans.max() } else { next.spans[axis] };
        // No model is a parabola across its whole prior. Only a twin can show noise there.
        let is_wide = span > NOISE.widest_midpoint && texture <= Texture::Uneven;
        self.probe = is_wanted.then(|| Probe {
            axis,
            twin: is_wide
                || texture == Texture::Noisy
                || is_undecided && texture != Texture::Rounded,
            midpoint: !(is_wide || twin_suffices),
            // A step is plainest from the side that it is on.
            behind: linearization.is_steeper_behind(axis),
        });
        self.last = self.probe.or(last);
    }
}

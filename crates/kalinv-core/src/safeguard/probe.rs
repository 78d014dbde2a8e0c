//! The noise probe: runs on a sigma point's line, at places where a smooth model is predictable.
//!
//! A second difference cannot tell curvature from noise. Two kinds of further run can:
//!
//! - A *twin* lies a hair from the sigma point. Only noise sets it apart, however curved the model,
//!   but it sees nothing of rounding.
//! - A *midpoint* lies on the way to it. A smooth model puts it near the parabola through the
//!   other three. Noise, rounding and steps do not, but nor does a peak that the points straddle.

use nalgebra::{DVector, DVectorView};
use serde::{Deserialize, Serialize};

use super::tuning::NOISE;
use crate::filters::{Stencil, Survey};
use crate::method::{Points, Residuals};

/// The extra runs of a batch.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Probe {
    /// They lie toward this axis's sigma point, or this vertex of the simplex.
    pub axis: usize,
    pub twin: bool,
    pub midpoint: bool,
    /// Whether the midpoint lies on the far side of the mean instead.
    pub behind: bool,
}

/// What a probe makes of the model, from the least to the most certain that it is not smooth.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Texture {
    #[default]
    Smooth,
    /// No parabola, for whatever reason.
    Uneven,
    /// Chaotic, random or finely rippled.
    Noisy,
    /// Level between steps.
    Rounded,
}

/// What a probe found.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Finding {
    pub axis: usize,
    pub texture: Texture,
    /// The whitened norm of one run's noise that would explain its distance from its prediction.
    pub noise: f64,
    /// The same by the twin alone, or 0 without one.
    pub close_up: f64,
}

impl Probe {
    /// The most runs that one adds to a batch.
    pub fn most_runs(stencil: Stencil) -> usize {
        Self { axis: 0, twin: true, midpoint: true, behind: false }.runs(stencil)
    }

    pub fn runs(self, stencil: Stencil) -> usize {
        self.shares(stencil).count()
    }

    fn midpoint_share(self) -> f64 {
        if self.behind { -NOISE.midpoint_share } else { NOISE.midpoint_share }
    }

    /// Its places, as shares of the sigma point's offset. The simplex has no point across the mean.
    fn shares(self, stencil: Stencil) -> impl Iterator<Item = f64> {
        let places = [
            (self.twin, 1.0 - NOISE.twin_offset),
            (self.midpoint, self.midpoint_share()),
            (self.midpoint && stencil != Stencil::Symmetric, -1.0),
        ];
        places.into_iter().filter_map(|(wanted, share)| wanted.then_some(share))
    }

    /// Adds its points to a survey's first batch.
    pub fn join(self, survey: &Survey, mut points: Points) -> Points {
        let left_out = usize::from(survey.known_mean().is_some());
        let mean = &survey.around.mean;
        let offset = points.latent.column(1 + self.axis - left_out) - mean;
        for share in self.shares(survey.stencil) {
            let count = points.latent.ncols();
            points.latent.resize_horizontally_mut(count + 1, 0.0);
            points.latent.set_column(count, &(mean + &offset * share));
        }
        points
    }

    /// Reads that batch. `None` if too many runs on the probe's line failed.
    pub fn read(self, survey: &Survey, told: &Residuals) -> Option<Finding> {
        let (n, stencil) = (survey.around.mean.len(), survey.stencil);
        let at = |point: usize| -> Option<DVectorView<f64>> {
            let column = match survey.known_mean() {
                Some(known) if point == 0 => return Some(known.column(0)),
                known => point - usize::from(known.is_some()),
            };
            (!told.failed[column]).then(|| told.matrix.column(column))
        };
        let (centre, ahead) = (at(0)?, at(1 + self.axis)?);
        let midpoint = stencil.count(n) + usize::from(self.twin);
        let behind = stencil.opposite(n, 1 + self.axis).unwrap_or(midpoint + 1);
        let of_twin = || Some(twin(centre, ahead, at(stencil.count(n))?));
        let of_midpoint =
            || Some(parabola([at(behind)?, centre, ahead], self.midpoint_share(), at(midpoint)?));
        let found = (self.twin.then(of_twin).flatten(), self.midpoint.then(of_midpoint).flatten());
        let (texture, noise) = match found {
            // A twin sees far less of ripples or steps than their height.
            (Some((Texture::Noisy, close)), Some((texture, wide)))
                if texture > Texture::Smooth && close < NOISE.rippled * wide =>
            {
                (texture.max(Texture::Noisy), wide)
            }
            (Some(close @ (Texture::Noisy, _)), _) => close,
            (close, wide) => wide.or(close)?,
        };
        Some(Finding {
            axis: self.axis,
            texture,
            noise,
            close_up: found.0.map_or(0.0, |(_, noise)| noise),
        })
    }
}

fn twin(
    centre: DVectorView<f64>,
    ahead: DVectorView<f64>,
    twin: DVectorView<f64>,
) -> (Texture, f64) {
    let gap = twin.metric_distance(&ahead);
    let smooth = NOISE.smooth_twins * NOISE.twin_offset * ahead.metric_distance(&centre);
    (if gap > smooth { Texture::Noisy } else { Texture::Smooth }, gap / 2.0_f64.sqrt())
}

/// Compares the residual at `t` with the parabola through those at -1, 0 and 1.
fn parabola(line: [DVectorView<f64>; 3], t: f64, midpoint: DVectorView<f64>) -> (Texture, f64) {
    let [behind, centre, ahead] = line;
    // Row by row, so that only one vector as long as the outputs is held at a time.
    let norm = |of: &dyn Fn(usize) -> f64| DVector::from_fn(centre.len(), |row, _| of(row)).norm();
    let first = |row: usize| (ahead[row] - behind[row]) / 2.0;
    let second = |row: usize| (ahead[row] - centre[row]) + (behind[row] - centre[row]);
    let moved = |row: usize| midpoint[row] - centre[row];
    let gaps = |row: usize| moved(row) - first(row) * t - second(row) * (t * t / 2.0);
    let (gap, slope, curvature) = (norm(&gaps), norm(&first), norm(&second));

    let end = if t < 0.0 { behind } else { ahead };
    let is_level = |row: &usize| midpoint[*row] == centre[*row] || midpoint[*row] == end[*row];
    let on_plateaus: f64 = (0..centre.len()).filter(is_level).map(|row| gaps(row).powi(2)).sum();
    let is_step = on_plateaus > gap * gap / 2.0 && curvature <= NOISE.monotone * slope;
    // Where smooth parameters move with a rounded one, its plateau is a straight slope.
    let off_chord = norm(&|row| moved(row) - (end[row] - centre[row]) * t.abs());
    // Each term of a Taylor series is smaller than the last by about the same ratio.
    let cubic = NOISE.per_curvature * curvature * (curvature / (2.0 * slope)).min(1.0);
    let texture = if gap <= NOISE.per_slope * slope {
        Texture::Smooth
    } else if is_step || off_chord < NOISE.straight * gap {
        Texture::Rounded
    } else if gap <= NOISE.per_slope * slope + cubic {
        Texture::Smooth
    } else {
        Texture::Uneven
    };
    // Lagrange's weights, through which the noise of the other three runs enters the gap.
    let weights = [1.0, t * (t + 1.0) / 2.0, t * (t - 1.0) / 2.0, 1.0 - t * t];
    (texture, gap / DVector::from_row_slice(&weights).norm())
}

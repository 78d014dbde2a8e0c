//! The bi-fidelity adapter (BKI 3.2): the mean goes to the real model, the rest to a cheap one.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

use crate::batch::Run;
use crate::method::{Anchor, Points, Residuals};
use crate::problem::LatentPrior;
use crate::{Batch, BiFidelity, Fidelity, Standing};

/// The moves whose [`Gap::sd_ratios`] are kept. Earlier ones were far from the posterior.
const KEPT_MOVES: usize = 2;
/// Two changes of the outputs with this cosine are responses, however short. Noise in this many
/// outputs has it by chance once in a hundred.
const ALIGNED: (f64, usize) = (0.95, 4);
/// In noise sds. Rounding may be all there is to a shorter one.
const SHORTEST_MOVE: f64 = 0.05;

impl Anchor {
    /// The anchor's point, when it is not one of the batch's.
    pub(crate) fn outside_point(&self) -> Option<&DVector<f64>> {
        match self {
            Self::At(point) | Self::Known { point, .. } => Some(point),
            Self::Unchanged | Self::FirstPoint => None,
        }
    }
}

/// Assigns a method's points to models, and adds the runs that measure the gap between them.
pub(crate) fn plan(mut points: Points, scheme: Option<BiFidelity>, number: u64) -> Batch {
    let members = points.latent.ncols();
    let accurate = if scheme.is_some() { points.accurate } else { members };
    let run = |member, fidelity, extra| Run { member, fidelity, extra };
    let mut runs: Vec<Run> =
        (0..accurate).map(|member| run(member, Fidelity::High, false)).collect();
    if scheme == Some(BiFidelity::Anchored) {
        match points.anchor {
            Anchor::Unchanged => {}
            Anchor::FirstPoint => runs.push(run(0, Fidelity::Low, true)),
            Anchor::At(_) => runs.extend(
                [Fidelity::High, Fidelity::Low].map(|fidelity| run(members, fidelity, true)),
            ),
            Anchor::Known { .. } => runs.push(run(members, Fidelity::Low, true)),
        }
    } else if matches!(points.anchor, Anchor::Known { .. }) {
        // Its residual is as long as the outputs, and would be copied with the batch.
        points.anchor = Anchor::Unchanged;
    }
    runs.extend((accurate..members).map(|member| run(member, Fidelity::Low, false)));
    Batch { points, runs, number }
}

/// What has been learned of the gap between the two models.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Gap {
    /// The whitened residuals of the high- and the low-fidelity model at the latest anchor.
    anchor: Option<(DVector<f64>, DVector<f64>)>,
    /// The prior's residual there.
    #[serde(default)]
    of_prior: Option<DVector<f64>>,
    /// See [`Gap::slope_error`].
    slope_error: Option<f64>,
    /// See [`Gap::sd_ratios`].
    #[serde(default)]
    sd_ratios: Vec<f64>,
}

impl Gap {
    /// With no anchor yet.
    pub fn knowing(standing: &Standing) -> Self {
        let (slope_error, sd_ratios) =
            (standing.low_fidelity_error, standing.low_fidelity_sds.clone());
        Self { slope_error, sd_ratios, ..Self::default() }
    }

    /// Shifts the low-fidelity columns by high(anchor) - low(anchor), and drops the extra ones.
    pub fn close(&mut self, prior: &LatentPrior, points: &Points, residuals: &mut Residuals) {
        let members = points.latent.ncols();
        let worked = |column: usize| {
            (!residuals.failed[column]).then(|| residuals.matrix.column(column).into_owned())
        };
        let measured = match &points.anchor {
            Anchor::Unchanged => self.anchor.clone(),
            Anchor::FirstPoint => worked(0).zip(worked(members)),
            Anchor::At(_) => worked(members).zip(worked(members + 1)),
            Anchor::Known { residual, .. } => Some(residual.clone()).zip(worked(members)),
        };
        residuals.truncate(members);

        let Some((high, low)) = measured else {
            // An unshifted low-fidelity run must never pass for a high-fidelity one.
            let first =
                if matches!(points.anchor, Anchor::FirstPoint) { 0 } else { points.accurate };
            return (first..members).for_each(|member| residuals.reject(member));
        };
        let shift = &high - &low;
        for member in (points.accurate..members).filter(|&member| !residuals.failed[member]) {
            let mut column = residuals.matrix.column_mut(member);
            column += &shift;
            residuals.norms[member] = column.norm();
        }
        let point = match &points.anchor {
            Anchor::Unchanged => return,
            Anchor::FirstPoint => points.latent.column(0).into_owned(),
            Anchor::At(point) | Anchor::Known { point, .. } => point.clone(),
        };
        self.move_anchor(high, low, prior.residual(&point));
    }

    /// Rewrites the residuals at the anchor.
    pub fn rewrite(&mut self, map: impl Fn(&mut [f64])) {
        if let Some((high, low)) = &mut self.anchor {
            map(high.as_mut_slice());
            map(low.as_mut_slice());
        }
    }

    fn move_anchor(&mut self, high: DVector<f64>, low: DVector<f64>, of_prior: DVector<f64>) {
        if let Some((old_high, old_low)) = &self.anchor {
            let (high_change, low_change) = (&high - old_high, &low - old_low);
            let sizes = [&high_change, &low_change].map(|change| change.norm());
            let larger = sizes[0].max(sizes[1]);
            // Over a shorter move, a noisy model's two changes are mostly noise.
            let is_sizeable = larger > (high.len() as f64).sqrt();
            let is_aligned = high.len() >= ALIGNED.1
                && high_change.dot(&low_change) > ALIGNED.0 * sizes[0] * sizes[1];
            if is_sizeable {
                self.slope_error = Some((high_change - low_change).norm() / larger);
            }
            if let Some(old) = &self.of_prior
                && (is_sizeable || is_aligned && larger > SHORTEST_MOVE)
            {
                let [of_high, of_low] = sizes.map(|size| size.hypot(of_prior.metric_distance(old)));
                self.sd_ratios.push(of_high / of_low.max(f64::MIN_POSITIVE));
                self.sd_ratios.drain(..self.sd_ratios.len().saturating_sub(KEPT_MOVES));
            }
        }
        (self.anchor, self.of_prior) = (Some((high, low)), Some(of_prior));
    }

    /// Along each of the mean's latest moves: the sd that the cheap model's slope gives, over the one
    /// that the real model's would. A wrong slope makes a step miss, so later moves lie along the worst.
    pub fn sd_ratios(&self) -> &[f64] {
        &self.sd_ratios
    }

    /// How differently the models responded to the latest move of the mean that was larger than
    /// the noise: 0 when alike, 1 when one of them did not respond.
    pub fn slope_error(&self) -> Option<f64> {
        self.slope_error
    }
}

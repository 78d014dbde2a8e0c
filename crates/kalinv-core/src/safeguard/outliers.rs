//! Runs whose outputs are no measure of a slope: a marker such as -1e30, or a model that blew up.
//!
//! They are treated as failed runs, and so replaced by points nearer the mean.

use std::sync::atomic::Ordering;

use serde::{Deserialize, Serialize};

use super::tuning::OUTLIERS;
use crate::figure::figure;
use crate::filters::Survey;
use crate::method::{Context, Residuals};

/// The misfit above which a probe or a replacement is an outlier too.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(super) struct Screen {
    limit: f64,
}

impl Screen {
    pub const OPEN: Self = Self { limit: f64::MAX };

    /// Fails the outliers in a survey's batch.
    pub fn apply(&mut self, context: &Context, survey: &Survey, told: &mut Residuals) {
        let mut limits = Vec::new();
        if survey.is_first_batch() {
            limits = stencil_limits(survey, told);
            let credible = told.norms.iter().zip(&limits).filter(|(norm, limit)| norm <= limit);
            let at_mean = survey.known_mean().map_or(0.0, |known| known.norm());
            let largest = credible.map(|(norm, _)| *norm).fold(at_mean, f64::max);
            self.limit = OUTLIERS.one_sided * (1.0 + largest);
        }
        for run in 0..told.norms.len() {
            if told.norms[run] > *limits.get(run).unwrap_or(&self.limit) {
                context.note(format!(
                    "run {run} of the batch has a misfit of {}, far beyond the others': it counts as failed",
                    figure(told.norms[run])
                ));
                told.reject(run);
                context.discarded.fetch_add(1, Ordering::Relaxed);
            }
        }
    }
}

/// The largest credible misfit of each of the stencil's runs in a survey's first batch.
fn stencil_limits(survey: &Survey, told: &Residuals) -> Vec<f64> {
    let (n, stencil) = (survey.around.mean.len(), survey.stencil);
    let known = survey.known_mean().map(|known| Some(known.norm()));
    let told = told.norms.iter().zip(&told.failed).map(|(norm, failed)| (!failed).then_some(*norm));
    let norms: Vec<Option<f64>> = known.into_iter().chain(told).take(stencil.count(n)).collect();
    let marker = OUTLIERS.marker * (1.0 + norms.iter().flatten().copied().fold(f64::MAX, f64::min));
    let limit = |point: usize| {
        // A straight line's misfit is at most twice the mean's plus that of the opposite point.
        let straight = || Some(2.0 * norms[0]? + norms[stencil.opposite(n, point)?]?);
        straight().map_or(marker, |straight| marker.min(OUTLIERS.one_sided * (1.0 + straight)))
    };
    (usize::from(known.is_some())..norms.len()).map(limit).collect()
}

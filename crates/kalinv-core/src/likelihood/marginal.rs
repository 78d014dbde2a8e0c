//! The posterior of one noise value, in a form that can be mixed.

use serde::{Deserialize, Serialize};

use crate::{Prior, Summary};

/// Past this skewness the expansion of the quantiles is no longer monotone.
const LARGEST_SKEWNESS: f64 = 1.2;

/// The standard normal quantile of 0.975.
const OUTER_SCORE: f64 = 1.959_963_984_540_054;

/// Moments of the value, and of its standard normal score under the prior. The score's posterior
/// is nearly normal, so three moments give its quantiles.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Marginal {
    mean: f64,
    sd: f64,
    pub score_mean: f64,
    score_variance: f64,
    score_third: f64,
}

impl Marginal {
    pub fn point(prior: &Prior, score: f64) -> Self {
        let mean = prior.at_score(score);
        Self { mean, sd: 0.0, score_mean: score, score_variance: 0.0, score_third: 0.0 }
    }

    /// The weights need not sum to one.
    pub fn mixture(parts: impl Iterator<Item = (f64, Self)> + Clone) -> Self {
        let total: f64 = parts.clone().map(|(weight, _)| weight).sum();
        let average = |of: &dyn Fn(&Self) -> f64| {
            parts.clone().map(|(weight, part)| weight / total * of(&part)).sum::<f64>()
        };
        let (mean, score_mean) = (average(&|part| part.mean), average(&|part| part.score_mean));
        // Squares of the values themselves may be out of range.
        let unit = average(&|part| part.mean.abs() + part.sd).max(f64::MIN_POSITIVE);
        let variance =
            average(&|part| (part.sd / unit).powi(2) + ((part.mean - mean) / unit).powi(2));
        let offset = |part: &Self| part.score_mean - score_mean;
        Self {
            mean,
            sd: unit * variance.sqrt(),
            score_mean,
            score_variance: average(&|part| part.score_variance + offset(part).powi(2)),
            score_third: average(&|part| {
                part.score_third + offset(part) * (3.0 * part.score_variance + offset(part).powi(2))
            }),
        }
    }

    /// The quantile with this standard normal score, by the Cornish-Fisher expansion.
    pub fn quantile(&self, prior: &Prior, score: f64) -> f64 {
        let sd = self.score_variance.sqrt();
        let skewness = self.score_third / sd.powi(3).max(f64::MIN_POSITIVE);
        let bend = skewness.clamp(-LARGEST_SKEWNESS, LARGEST_SKEWNESS) / 6.0;
        // The parabola is followed only as far as it rises.
        let score = if 2.0 * bend * score < -1.0 { -0.5 / bend } else { score };
        prior.at_score(self.score_mean + sd * (score + bend * (score * score - 1.0)))
    }

    pub fn mean(&self) -> f64 {
        self.mean
    }

    pub fn root_mean_square(&self) -> f64 {
        libm::hypot(self.mean, self.sd)
    }

    pub fn summary(&self, prior: &Prior) -> Summary {
        Summary {
            estimate: vec![prior.at_score(self.score_mean)],
            mean: vec![self.mean],
            sd: vec![self.sd],
            quantiles: [-OUTER_SCORE, 0.0, OUTER_SCORE]
                .map(|score| vec![self.quantile(prior, score)]),
        }
    }
}

//! Warnings from the size and the pattern of the residuals, each with the key that cures it.

use statrs::distribution::{ChiSquared, ContinuousCDF, Normal, StudentsT};

use super::remedies;
use super::warning::{Finding, Warning, WarningKind};
use crate::figure::figure;
use crate::observations::{Role, Series};
use crate::{Censoring, Distribution, Fit, Observation, Problem};

/// The chance of each kind of false alarm, when model and noise are right.
const SIGNIFICANCE: f64 = 0.002;
/// Correlation is the commonest fault and the costliest, so its test may err this many times as often.
const CORRELATION_ALARMS: f64 = 2.5;

// With many data, a finding can be significant and still too small to matter. Each of these limits
// is about where an sd is off by a fifth.
const HIGH_MISFIT: f64 = 1.5;
const LOW_MISFIT: f64 = 0.64;
const CORRELATION: f64 = 0.2;
/// The residuals of the largest third of the outputs over those of the smallest.
const GROWTH: f64 = 1.5;
const KURTOSIS: f64 = 4.0;

/// Fewer values show no pattern, and fewer degrees of freedom no overstated noise.
const LEAST_VALUES: f64 = 10.0;
/// Residuals with a smaller mean square are the model's rounding or the like, and harm nothing.
const NEGLIGIBLE: f64 = 0.1;
/// Values count as neighbours up to this many median steps apart.
const NEIGHBOURS: f64 = 1.5;

/// One observation's part of a fit.
struct Block<'a> {
    observation: &'a Observation,
    residual: &'a [f64],
    departures: &'a [f64],
}

pub(super) struct Residuals<'a> {
    blocks: Vec<Block<'a>>,
    /// The share of the values' degrees of freedom that the parameters leave.
    free_share: f64,
}

impl<'a> Residuals<'a> {
    /// `fitted_dimensions` is the number of parameters that the data determine.
    pub fn new(problem: &'a Problem, fit: &'a Fit, fitted_dimensions: f64) -> Self {
        let blocks = problem.observed_blocks().filter(|(_, rows)| !rows.is_empty());
        let blocks = blocks.map(|(observation, rows)| Block {
            observation,
            residual: &fit.residual.as_slice()[rows.clone()],
            departures: &fit.departures()[rows],
        });
        let free_share = 1.0 - fitted_dimensions / problem.observed() as f64;
        Self { blocks: blocks.collect(), free_share }
    }

    /// The blocks that fail a test of their sum of squares: alone, or as part of a whole that does.
    fn contradicting(
        &self,
        is_tested: fn(&Block) -> bool,
        fails: impl Fn(f64, f64, f64) -> bool,
    ) -> Vec<&Block<'a>> {
        let tested = || self.blocks.iter().filter(|block| is_tested(block));
        let (count, sum) = (tested().map(Block::count).sum(), tested().map(Block::squares).sum());
        let significance = if fails(count, sum, SIGNIFICANCE) { 1.0 } else { self.significance() };
        tested().filter(|block| fails(block.count(), block.squares(), significance)).collect()
    }

    fn significance(&self) -> f64 {
        SIGNIFICANCE / self.blocks.len() as f64
    }

    /// That the residuals are too large, or else that they are too small.
    pub fn misfit(&self) -> Vec<Warning> {
        // Parameters fit some values more than others, so few are left with less than half.
        let share = self.free_share.max(0.5);
        let high = self.contradicting(
            |block| !block.observation.estimates(Role::Dispersion),
            |count, sum, significance| {
                let freedom = if count < LEAST_VALUES { count } else { share * count };
                sum > HIGH_MISFIT * freedom && chi_squared_below(freedom, sum) > 1.0 - significance
            },
        );
        if high.is_empty() {
            return self.misfit_low();
        }
        let findings = high.iter().map(|block| {
            let (size, place) = (block.size(), block.worst().filter(|_| block.count() > 1.0));
            let place = place.map_or_else(String::new, |place| format!(", worst at {place}"));
            let detail = format!("residuals {} times the noise sd{place}", figure(size));
            (block.finding(size, detail), remedies::size(block.observation))
        });
        Warning::by_remedy(WarningKind::MisfitHigh, findings, |list, remedy| {
            format!(
                "The misfit is larger than the noise explains in {list}. The model cannot reproduce these data, their noise is understated, or the search is stuck in a local minimum; the intervals are likely too narrow. If it is the noise, {remedy}."
            )
        })
    }

    fn misfit_low(&self) -> Vec<Warning> {
        let low = self.contradicting(
            |block| block.is_continuous() && !block.has_a_free_scale(),
            |count, sum, significance| {
                let freedom = self.free_share * count;
                (freedom >= LEAST_VALUES || significance == 1.0)
                    && sum < LOW_MISFIT * freedom
                    && chi_squared_below(freedom, sum) < significance
            },
        );
        let findings = low.iter().map(|block| {
            let detail = format!("residuals {} times the noise sd", figure(block.size()));
            (block.finding(-block.size(), detail), remedies::size(block.observation))
        });
        Warning::by_remedy(WarningKind::MisfitLow, findings, |list, remedy| {
            format!(
                "The misfit is smaller than the noise implies in {list}. The noise is overstated or correlated, so the intervals may be too wide; {remedy}."
            )
        })
    }

    /// The patterns that a settled fit should not have. Outliers come first, since one that drags the
    /// fit makes the other patterns too.
    pub fn patterns(&self) -> Vec<Warning> {
        let (mut correlated, mut uneven, mut outlying) = (Vec::new(), Vec::new(), Vec::new());
        let [score, serial_score] = [1.0, CORRELATION_ALARMS]
            .map(|alarms| Normal::standard().inverse_cdf(1.0 - alarms * self.significance()));
        for block in self.blocks.iter().filter(|block| block.can_show_patterns()) {
            let remedy = remedies::correlation(block.observation);
            let correlation = block.correlation(serial_score);
            // Correlated residuals are fewer than they seem, and their sizes wander by chance.
            let square = correlation.as_ref().map_or(0.0, |found| found.severity.powi(2));
            let growth = block.growth(score * ((1.0 + square) / (1.0 - square)).sqrt());
            correlated.extend(correlation.map(|finding| (finding, remedy)));
            // Noise of several sizes has heavy tails too, but another cure.
            if growth.is_none() || block.has_a_lone_outlier() {
                outlying.extend(block.outliers(self.significance()));
            }
            uneven.extend(growth);
        }
        let outlying = Warning::about(WarningKind::HeavyTails, outlying, |list| {
            format!(
                "The residuals have outliers or heavy tails in {list}, and a few values pull the estimate. Check those, or write distribution = \"student\", which discounts them."
            )
        });
        let correlated = Warning::by_remedy(
            WarningKind::CorrelatedResiduals,
            correlated,
            |list, remedy| {
                format!(
                    "The residuals are correlated in {list}, so the data say less than their number suggests and the intervals are too narrow. The model may miss a pattern in the data. If instead the errors of neighbouring values go together, {remedy}."
                )
            },
        );
        let uneven = Warning::by_remedy(WarningKind::UnevenNoise, uneven, |list, remedy| {
            format!(
                "The size of the residuals changes with the signal in {list}, so the values are wrongly weighted and the intervals are off. {remedy}."
            )
        });
        outlying.into_iter().chain(correlated).chain(uneven).collect()
    }
}

impl Block<'_> {
    fn count(&self) -> f64 {
        self.residual.len() as f64
    }

    fn squares(&self) -> f64 {
        self.residual.iter().map(|value| value * value).sum()
    }

    fn size(&self) -> f64 {
        (self.squares() / self.count()).sqrt()
    }

    /// Whether the size of its noise is left to the data alone.
    fn has_a_free_scale(&self) -> bool {
        let unknowns = self.observation.unknowns();
        unknowns.iter().any(|unknown| unknown.role.is_scale() && unknown.has_default_prior)
    }

    /// Whether each residual has a variance of one, and not just at most that.
    fn is_continuous(&self) -> bool {
        !self.observation.distribution().is_of_counts() && self.observation.censoring().is_empty()
    }

    /// Whitening by a covariance mixes the values, and no further key goes with one.
    fn can_show_patterns(&self) -> bool {
        self.count() >= LEAST_VALUES
            && self.size().powi(2) > NEGLIGIBLE
            && !self.observation.has_covariance()
    }

    fn finding(&self, severity: f64, detail: String) -> Finding {
        Finding { name: self.observation.name().to_owned(), detail, severity }
    }

    /// The place of the largest residual.
    fn worst(&self) -> Option<String> {
        let values = self.observation.values();
        let rows = (0..values.len()).filter(|&index| !values[index].is_nan()).zip(self.residual);
        let (index, _) = rows.max_by(|left, right| left.1.abs().total_cmp(&right.1.abs()))?;
        Some(self.observation.place(index))
    }

    /// Between neighbours, if it lies `score` sds above zero.
    fn correlation(&self, score: f64) -> Option<Finding> {
        let series = match self.observation.series() {
            Some(by_keys) => by_keys,
            None => &Series::new(self.observation.values(), &[]).ok()?,
        };
        let unit = self.size();
        let products = series
            .neighbours(NEIGHBOURS)
            .map(|(a, b)| self.residual[a] / unit * (self.residual[b] / unit));
        let (pairs, sum, squares) =
            products.fold((0.0, 0.0, 0.0), |(pairs, sum, squares), product: f64| {
                (pairs + 1.0, sum + product, squares + product * product)
            });
        let variance: f64 = if self.is_continuous() { pairs } else { f64::max(pairs, squares) };
        let correlation = f64::min(sum / pairs, 1.0);
        // Fitting a level alone takes one off the sum.
        (correlation > CORRELATION && sum + 1.0 > score * variance.sqrt()).then(|| {
            self.finding(correlation, format!("{} between neighbours", figure(correlation)))
        })
    }

    /// Spearman's correlation between the sizes of output and residual, which outliers do not sway.
    fn growth(&self, score: f64) -> Option<(Finding, &'static str)> {
        if !self.is_continuous() {
            return None;
        }
        let outputs = self.observation.unwhiten(self.departures);
        let signal: Vec<f64> =
            outputs.into_iter().map(|own| self.observation.untransformed(own).abs()).collect();
        let mut rows: Vec<usize> = (0..signal.len()).collect();
        rows.sort_by(|&a, &b| signal[a].total_cmp(&signal[b]));
        let sizes: Vec<f64> = rows.iter().map(|&row| self.residual[row].abs()).collect();
        let (third, middle) = (sizes.len() / 3, (self.count() - 1.0) / 2.0);
        if signal[rows[third - 1]] * (1.0 + 1e-6) >= signal[rows[sizes.len() - third]] {
            return None;
        }
        let mut ranked: Vec<usize> = (0..sizes.len()).collect();
        ranked.sort_by(|&a, &b| sizes[a].total_cmp(&sizes[b]));
        let products = ranked
            .iter()
            .enumerate()
            .map(|(rank, &at)| (rank as f64 - middle) * (at as f64 - middle));
        let correlation = 12.0 * products.sum::<f64>() / (self.count().powi(3) - self.count());
        let total = |part: &[f64]| part.iter().sum::<f64>();
        let ratio = total(&sizes[sizes.len() - third..]) / total(&sizes[..third]);
        let is_plain = correlation.abs() * (self.count() - 1.0).sqrt() > score;
        (is_plain && ratio.max(ratio.recip()) > GROWTH).then(|| {
            let detail = format!(
                "{} times as large at the largest outputs as at the smallest",
                figure(ratio)
            );
            (
                self.finding(ratio.ln().abs(), detail),
                remedies::unevenness(self.observation, ratio > 1.0),
            )
        })
    }

    fn has_a_lone_outlier(&self) -> bool {
        let half = self.squares() / 2.0;
        self.residual.iter().any(|value| value * value > half)
    }

    /// Grubbs's test of the largest residual.
    fn outliers(&self, significance: f64) -> Option<Finding> {
        // Censored values have too small residuals, which would make the others stand out.
        let censored =
            self.observation.censoring().iter().filter(|side| **side != Censoring::Exact);
        let count = self.count() - censored.count() as f64;
        if self.observation.distribution() != Distribution::Normal || count < LEAST_VALUES {
            return None;
        }
        let unit = (self.squares() / count).sqrt();
        let largest =
            self.residual.iter().fold(0.0, |largest: f64, value| largest.max(value.abs()));
        let others = ((self.squares() - largest * largest).max(0.0) / (count - 1.0)).sqrt();
        let chance = 2.0
            * count
            * StudentsT::new(0.0, 1.0, count - 1.0).ok()?.sf((largest / others).min(1e6));
        let kurtosis =
            self.residual.iter().map(|value| (value / unit).powi(4)).sum::<f64>() / count;
        // Tails that are heavy throughout hide each other from that test. The kurtosis is skewed, so
        // its margin is twice the normal one.
        let is_heavy = kurtosis > 3.0 + 6.0 * (24.0 / count).sqrt();
        (kurtosis > KURTOSIS && largest > 3.0 && (chance < significance || is_heavy)).then(|| {
            let (times, place) = (figure(largest / others), self.worst().unwrap_or_default());
            self.finding(kurtosis, format!("{times} times the others' size at {place}"))
        })
    }
}

/// The chance of a smaller sum of squares.
fn chi_squared_below(freedom: f64, sum: f64) -> f64 {
    // Far out, the answer is plain and the series slow.
    if sum > 100.0 * freedom + 100.0 {
        return 1.0;
    }
    ChiSquared::new(freedom).map_or(0.5, |distribution| distribution.cdf(sum))
}

//! Effective sample size and R-hat (Gelman et al., Bayesian Data Analysis, 11.4 and 11.5).

use nalgebra::DMatrix;

use crate::ChainQuality;

/// Chains whose R-hat is below this agree.
pub(super) const AGREEMENT: f64 = 1.05;

/// The R-hat of chains that cannot be compared: too short, or never moved. It is finite for JSON.
const LARGEST_R_HAT: f64 = 100.0;

/// The groups of particles that stand in for chains.
const GROUPS: usize = 4;

impl ChainQuality {
    /// Of samples that show nothing yet.
    pub(super) const UNKNOWN: Self = Self { effective_samples: 1.0, r_hat: LARGEST_R_HAT };

    /// The worst of several qualities, kept in range.
    pub(super) fn worst(qualities: impl Iterator<Item = Self>) -> Self {
        let best = Self { effective_samples: f64::MAX, r_hat: 1.0 };
        qualities.fold(best, |worst, next| Self {
            effective_samples: worst.effective_samples.min(next.effective_samples.max(1.0)),
            r_hat: worst.r_hat.max(next.r_hat.min(LARGEST_R_HAT)),
        })
    }

    /// The Monte Carlo error of the mean in posterior sds. Until the sampler has `settled` the
    /// formula does not hold, and the error is taken for a whole sd.
    pub(super) fn error(self, settled: bool) -> f64 {
        if settled { self.effective_samples.sqrt().recip() } else { 1.0 }
    }
}

/// The quality of one quantity's draws: steps × chains.
pub(super) fn quality(draws: &DMatrix<f64>) -> ChainQuality {
    let Some(halves) = Halves::of(draws) else { return ChainQuality::UNKNOWN };
    // Interacting chains can drift together, which only their average shows.
    let average = DMatrix::from_column_slice(draws.nrows(), 1, draws.column_mean().as_slice());
    let together = Halves::of(&average).map_or(f64::MAX, |halves| {
        halves.effective_samples() * draws.variance() / average.variance()
    });
    ChainQuality {
        effective_samples: halves.effective_samples().min(together),
        r_hat: halves.r_hat(),
    }
}

/// The R-hat alone, which is cheaper.
pub(super) fn r_hat(draws: &DMatrix<f64>) -> f64 {
    Halves::of(draws).map_or(LARGEST_R_HAT, |halves| halves.r_hat())
}

/// The quality of particles with these `anomalies` (n × J), where those of one ancestor may be
/// alike and those of different ones are independent (Chan and Lai, 2013). R-hat compares four
/// groups of families.
pub(super) fn family_quality(anomalies: &DMatrix<f64>, ancestors: &[usize]) -> ChainQuality {
    let count = ancestors.len();
    ChainQuality::worst(anomalies.row_iter().map(|row| {
        // Each family's sum and size.
        let mut families = vec![(0.0, 0.0); count];
        for (anomaly, &ancestor) in row.iter().zip(ancestors) {
            families[ancestor] = (families[ancestor].0 + anomaly, families[ancestor].1 + 1.0);
        }
        families.retain(|&(_, size)| size > 0.0);
        if families.len() < GROUPS {
            return ChainQuality::UNKNOWN;
        }
        let between_groups: f64 = (0..GROUPS)
            .map(|group| {
                let members = families.iter().skip(group).step_by(GROUPS);
                let (sum, size) = members.fold((0.0, 0.0), |a, b| (a.0 + b.0, a.1 + b.1));
                sum * sum / size
            })
            .sum();
        let between_families: f64 = families.iter().map(|(sum, _)| sum * sum).sum();
        let total = row.norm_squared();
        ChainQuality {
            effective_samples: count as f64 * total / between_families.max(total),
            r_hat: (total / (total - between_groups)).sqrt(),
        }
    }))
}

/// Chains cut in two, so that a trend shows as disagreement.
struct Halves {
    /// length × halves, each less its own mean.
    centred: DMatrix<f64>,
    /// The variance within a half.
    within: f64,
    /// The variance within and between them.
    pooled: f64,
}

impl Halves {
    /// `None` for chains that are too short or have not moved.
    fn of(draws: &DMatrix<f64>) -> Option<Self> {
        let (steps, length, count) = (draws.nrows(), draws.nrows() / 2, 2 * draws.ncols());
        if length < 2 {
            return None;
        }
        let even = draws.as_slice().chunks(steps).flat_map(|chain| &chain[steps % 2..]);
        let mut centred = DMatrix::from_iterator(length, count, even.copied());
        let means = centred.row_mean();
        for (mut half, mean) in centred.column_iter_mut().zip(&means) {
            half.add_scalar_mut(-mean);
        }
        let unbiased = |count: usize| count as f64 / (count as f64 - 1.0);
        let mean_square = centred.norm_squared() / centred.len() as f64;
        let within = mean_square * unbiased(length);
        let pooled = mean_square + means.variance() * unbiased(count);
        (within.is_normal() && pooled.is_normal()).then_some(Self { centred, within, pooled })
    }

    fn r_hat(&self) -> f64 {
        (self.pooled / self.within).sqrt()
    }

    fn correlation(&self, lag: usize) -> f64 {
        if lag == 0 {
            return 1.0;
        }
        let halves = self.centred.as_slice().chunks(self.centred.nrows());
        let products = halves.flat_map(|half| half.iter().zip(&half[lag..]));
        let sum: f64 = products.map(|(early, late)| early * late).sum();
        1.0 - (self.within - sum / self.centred.len() as f64) / self.pooled
    }

    /// By Geyer's rule: sums of neighbouring lags are positive and falling until noise takes over.
    fn effective_samples(&self) -> f64 {
        let (mut time, mut pair) = (-1.0, f64::INFINITY);
        for lag in (0..self.centred.nrows() - 1).step_by(2) {
            pair = pair.min(self.correlation(lag) + self.correlation(lag + 1));
            if pair <= 0.0 {
                break;
            }
            time += 2.0 * pair;
        }
        self.centred.len() as f64 / time.max(1.0)
    }
}

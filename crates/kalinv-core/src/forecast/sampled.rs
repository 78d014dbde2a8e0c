//! Runs at posterior samples: whether they fit the data, and the data that they would give.

use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Gamma, Poisson, StandardNormal, StudentT};

use super::figures::{Forecast, Value};
use crate::observations::Values;
use crate::parameters::sample_figures;
use crate::random::stream;
use crate::{Distribution, EstimatedNoise, Observation, Problem, Standing, Summary};

/// Each run is given noise as often as it takes to have about this many draws of a value,
const NOISY_DRAWS: usize = 8192;
/// unless that makes more than this many of all values.
const MOST_DRAWS: usize = 20_000_000;

impl Standing {
    /// Twice the log of how much less probable a run's point is than the estimate, from its
    /// `outputs`. Over samples of a Gaussian posterior, this is χ² with one degree of freedom for
    /// each latent dimension. It is infinite if the data cannot have come from the outputs.
    pub fn excess_misfit(&self, problem: &Problem, point: &[f64], outputs: &[f64]) -> Option<f64> {
        let fit = self.fit().filter(|_| outputs.len() == problem.outputs())?;
        let mut departures = vec![0.0; problem.observed()];
        problem.whiten_into(outputs, &mut departures);
        let misfit = |point: &DVector<f64>, departures: &[f64]| {
            problem.prior().residual(point).norm_squared() + 2.0 * fit.cost(problem, departures)
        };
        let excess = misfit(&DVector::from_column_slice(point), &departures)
            - misfit(&self.estimate.mean, fit.departures());
        Some(if excess.is_nan() { f64::INFINITY } else { excess })
    }
}

impl Observation {
    /// What would be measured, from runs at posterior samples: one row a run, one column a value.
    /// `noise` has the noise values that were learned, of any observation.
    ///
    /// A missing value has figures only if all others have one sd, or one share.
    pub fn with_noise(
        &self,
        outputs: &DMatrix<f64>,
        noise: &[EstimatedNoise],
        seed: u64,
    ) -> Summary {
        let (runs, mut rng) = (outputs.nrows(), stream(seed, 0, "measured", 0));
        let repeats = (NOISY_DRAWS.min(MOST_DRAWS / outputs.ncols().max(1)) / runs.max(1)).max(1);
        let own: Vec<_> = noise.iter().filter(|value| value.observation == self.name()).collect();
        let levels: Vec<Values> = (0..runs * repeats)
            .map(|_| {
                let learned: Vec<f64> =
                    own.iter().map(|own| own.at_score(rng.sample(StandardNormal))).collect();
                self.likelihood().map_or(Values { level: 1.0, ..Values::default() }, |likelihood| {
                    likelihood.values(|index, _| learned.get(index).copied().unwrap_or(f64::NAN))
                })
            })
            .collect();
        let (common, mut units) = (self.common_unit(), self.units().iter());
        let values = outputs.column_iter().zip(self.values()).map(|(column, datum)| {
            let unit = if datum.is_nan() { None } else { units.next().copied() };
            let draws = levels.iter().zip(column.iter().cycle()).map(|(values, &output)| {
                let share = if self.is_relative() { output.abs() } else { 1.0 };
                let unit = unit.unwrap_or(common * share);
                (self.measured(output, unit, values, &mut rng).unwrap_or(f64::NAN), 1.0)
            });
            let mut draws = draws.collect();
            let figures = sample_figures(&mut draws);
            match draws.is_empty() {
                true => Value::UNKNOWN,
                false => Value { estimate: figures.1[1], figures, doubt: None },
            }
        });
        Forecast::new(values).summary
    }

    /// The unit, or the share of a datum, that all values have. NaN if they differ.
    fn common_unit(&self) -> f64 {
        let share = |(unit, datum): (&f64, f64)| {
            if self.is_relative() { unit / datum.abs() } else { *unit }
        };
        let mut all = self.units().iter().zip(self.data()).map(share);
        let first = all.next().unwrap_or(f64::NAN);
        if all.all(|other| (other / first - 1.0).abs() < 1e-9) { first } else { f64::NAN }
    }

    /// One draw of a datum, given the model's output.
    fn measured(
        &self,
        output: f64,
        unit: f64,
        values: &Values,
        rng: &mut ChaCha8Rng,
    ) -> Option<f64> {
        let error: f64 = match self.distribution() {
            Distribution::Normal => rng.sample(StandardNormal),
            Distribution::Student => rng.sample(StudentT::new(self.likelihood()?.freedom).ok()?),
            Distribution::Poisson | Distribution::NegativeBinomial => {
                let spread = (values.dispersion > 1e-10)
                    .then(|| Gamma::new(values.dispersion.recip(), values.dispersion).ok());
                let rate = output * spread.flatten().map_or(1.0, |gamma| rng.sample(gamma));
                return if rate == 0.0 {
                    Some(0.0)
                } else {
                    Some(rng.sample(Poisson::new(rate).ok()?))
                };
            }
        };
        let scaled = self.scale().map_or(output, |scale| scale.apply(output));
        let noisy = scaled + error * libm::hypot(values.level * unit, values.proportion * output);
        noisy.is_finite().then(|| self.untransformed(noisy))
    }
}

//! Small problems with known answers, and a loop that runs a sampler on them.

use nalgebra::{DMatrix, DVector};

use crate::parameters::tests::matrix;
use crate::{
    Error, Estimate, Inversion, MethodName, Noise, Observation, Parameter, Prior, Problem, Settings,
};

/// `None` is a failed run.
type Model = Box<dyn Fn(&[f64]) -> Option<Vec<f64>>>;

pub struct Case {
    pub problem: Problem,
    pub model: Model,
}

pub fn settings(name: MethodName) -> Settings {
    Settings { name, seed: 1, ..Settings::default() }
}

pub fn normal(mean: f64, sd: f64) -> Prior {
    Prior::normal(mean, sd).unwrap()
}

impl Case {
    pub fn new(
        priors: Vec<Prior>,
        data: &[f64],
        noise_sd: f64,
        model: impl Fn(&[f64]) -> Option<Vec<f64>> + 'static,
    ) -> Self {
        let data = Observation::new("y", data.to_vec(), Noise::Sd(vec![noise_sd])).unwrap();
        let problem = Problem::new(vec![Parameter::vector("u", priors)], vec![data]).unwrap();
        Self { problem, model: Box::new(model) }
    }

    /// With a standard normal prior and noise of sd 0.1; also gives the posterior, BKI (24).
    pub fn linear(map: DMatrix<f64>, data: &[f64]) -> (Self, Moments) {
        let n = map.ncols();
        let covariance =
            (map.transpose() * &map * 100.0 + DMatrix::identity(n, n)).try_inverse().unwrap();
        let mean = &covariance * map.transpose() * DVector::from_column_slice(data) * 100.0;
        let model = move |u: &[f64]| Some((&map * DVector::from_column_slice(u)).data.into());
        (Self::new(vec![normal(0.0, 1.0); n], data, 0.1, model), Moments { mean, covariance })
    }

    /// The over-determined system of BKI 4.2.
    pub fn over() -> (Self, Moments) {
        Self::linear(matrix![1.0, 2.0; 3.0, 4.0; 5.0, 6.0], &[3.0, 7.0, 10.0])
    }

    /// A blur of n values, seen at `m` places.
    pub fn blur(n: usize, m: usize) -> (Self, Moments) {
        let map = DMatrix::from_fn(m, n, |i, j| 1.0 / (1.0 + (i * n / m).abs_diff(j) as f64));
        Self::linear(map, &vec![1.0; m])
    }

    /// PCE 4, with this prior on the second parameter.
    pub fn elliptic(second: Prior, data: [f64; 2]) -> Self {
        let model = |u: &[f64]| {
            Some([0.25, 0.75].map(|x| u[1] * x + (-u[0]).exp() * (x - x * x) / 2.0).to_vec())
        };
        Self::new(vec![normal(0.0, 1.0), second], &data, 0.1, model)
    }

    /// UKI appendix B.2.
    pub fn logistic() -> Self {
        let model = |u: &[f64]| Some(vec![1.0 / (1.0 + (u[0] + 0.5 * u[1]).exp())]);
        Self::new(vec![normal(1.0, 1.0); 2], &[0.08], 0.1, model)
    }

    pub fn failing_where(self, fails: impl Fn(&[f64]) -> bool + 'static) -> Self {
        let Self { problem, model } = self;
        Self { problem, model: Box::new(move |u| if fails(u) { None } else { model(u) }) }
    }

    pub fn batch(&self, inversion: &mut Inversion) -> Result<usize, Error> {
        let batch = inversion.ask();
        let (runs, mut outcomes) = (batch.len(), batch.outcomes(&self.problem));
        for run in 0..runs {
            if let Some(outputs) = (self.model)(&self.problem.physical(batch.point(run))) {
                outcomes.record(&self.problem, run, &outputs)?;
            }
        }
        inversion.tell(&self.problem, outcomes).map(|()| runs)
    }

    /// Until so many iterations, or until the method is complete.
    pub fn run(&self, settings: Settings, iterations: u64) -> Result<Inversion, Error> {
        let mut inversion = Inversion::new(&self.problem, settings)?;
        while inversion.iterations() < iterations && inversion.converged(0.0).is_none() {
            self.batch(&mut inversion)?;
        }
        Ok(inversion)
    }

    pub fn estimate(&self, settings: Settings, iterations: u64) -> Estimate {
        self.run(settings, iterations).unwrap().estimate(&self.problem)
    }
}

pub struct Moments {
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

impl Moments {
    /// The worst error of the mean and of the covariance, in coordinates where these moments are
    /// those of a standard normal.
    pub fn errors(&self, estimate: &Estimate) -> (f64, f64) {
        let whiten = self.covariance.clone().cholesky().unwrap().unpack().try_inverse().unwrap();
        let (n, factor) = (self.mean.len(), &whiten * &estimate.factor);
        let excess = &factor * factor.transpose() - DMatrix::identity(n, n);
        ((whiten * (&estimate.mean - &self.mean)).amax(), excess.amax())
    }

    /// Within four standard errors of so many independent samples.
    #[track_caller]
    pub fn assert_sampled(&self, estimate: &Estimate, samples: f64, label: impl std::fmt::Display) {
        let (mean, covariance) = self.errors(estimate);
        let bound = 4.0 / samples.sqrt();
        assert!(mean < bound, "{label}: the mean is off by {mean}, over {bound}");
        assert!(
            covariance < bound * 2_f64.sqrt(),
            "{label}: the covariance is off by {covariance}"
        );
    }
}

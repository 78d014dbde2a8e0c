//! A driver, and builders of problems.

use kalinv_core::{
    Errors, EstimatedNoise, Fidelity, Inversion, MethodName, NoiseValue, Observation, Parameter,
    Prior, Problem, Settings, Summary, Warning,
};
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

pub const ESTIMATE: Option<NoiseValue> = Some(NoiseValue::Estimate);
const TOLERANCE: f64 = 0.01;

pub fn known(value: f64) -> Option<NoiseValue> {
    Some(NoiseValue::Known(value))
}

pub fn errors(change: impl FnOnce(&mut Errors)) -> Errors {
    let mut errors = Errors::default();
    change(&mut errors);
    errors
}

pub fn method(name: MethodName) -> Settings {
    let mut settings = Settings::default();
    settings.name = name;
    settings
}

pub fn rng(seed: u64) -> ChaCha8Rng {
    ChaCha8Rng::seed_from_u64(seed)
}

pub fn normal(rng: &mut ChaCha8Rng) -> f64 {
    StandardNormal.sample(rng)
}

/// Errors of unit sd with this correlation between neighbours.
pub fn correlated(rng: &mut ChaCha8Rng, count: usize, correlation: f64) -> Vec<f64> {
    let (mut last, fresh) = (normal(rng), (1.0 - correlation * correlation).sqrt());
    let mut next = |_| {
        last = correlation * last + fresh * normal(rng);
        last
    };
    (0..count).map(&mut next).collect()
}

pub fn observation(name: &str, data: &[f64], errors: Errors) -> Observation {
    Observation::with_errors(name, data.to_vec(), errors, None).unwrap()
}

pub fn problem(priors: &[Prior], data: &[f64], errors: Errors) -> Problem {
    let parameters = vec![Parameter::vector("t", priors.to_vec())];
    Problem::new(parameters, vec![observation("y", data, errors)]).unwrap()
}

pub struct Answer {
    pub parameters: Summary,
    pub noise: Vec<EstimatedNoise>,
    pub warnings: Vec<Warning>,
    pub runs: usize,
    pub converged: bool,
    pub inversion: Inversion,
}

pub fn calibrate(problem: &Problem, model: impl Fn(&[f64]) -> Vec<f64>) -> Answer {
    calibrate_with(problem, Settings::default(), 30, |t, _| model(t))
}

pub fn calibrate_with(
    problem: &Problem,
    settings: Settings,
    iterations: u64,
    model: impl Fn(&[f64], Fidelity) -> Vec<f64>,
) -> Answer {
    let (mut inversion, mut runs) = (Inversion::new(problem, settings).unwrap(), 0);
    while inversion.iterations() < iterations && inversion.converged(TOLERANCE).is_none() {
        let batch = inversion.ask();
        let mut outcomes = batch.outcomes(problem);
        for run in 0..batch.len() {
            let outputs = model(&problem.physical(batch.point(run)), batch.fidelity(run));
            outcomes.record(problem, run, &outputs).ok();
        }
        runs += batch.len();
        inversion.tell(problem, outcomes).unwrap();
    }
    let estimate = inversion.estimate(problem);
    Answer {
        parameters: problem.summarize(&estimate).remove(0),
        noise: inversion.fit().unwrap().estimated_noise(problem),
        warnings: inversion.warnings(problem, &estimate, TOLERANCE),
        converged: inversion.converged(TOLERANCE).is_some(),
        runs,
        inversion,
    }
}

/// Asserts a mean to within `error` sds, and an sd to within that share.
#[track_caller]
pub fn assert_near(
    found: &Summary,
    index: usize,
    (mean, sd): (f64, f64),
    error: f64,
    what: impl std::fmt::Debug,
) {
    let (shift, ratio) = ((found.mean[index] - mean) / sd, found.sd[index] / sd);
    assert!(
        shift.abs() <= error && (ratio - 1.0).abs() <= error,
        "{what:?}[{index}]: the mean is {shift:.4} sd off, and the sd {ratio:.4} times {sd}"
    );
}

//! Verification against posteriors that are known in closed form or by quadrature.

mod emulation;
mod importance;

use kalinv_core::{Noise, Observation, Parameter, Prior, Problem};

fn problem(priors: &[(f64, f64)], data: &[f64], noise_sd: f64) -> Problem {
    let priors = priors.iter().map(|&(mean, sd)| Prior::normal(mean, sd).unwrap()).collect();
    let observation = Observation::new("y", data.to_vec(), Noise::Sd(vec![noise_sd])).unwrap();
    Problem::new(vec![Parameter::vector("theta", priors)], vec![observation]).unwrap()
}

/// BKI 4.3 with noise 1, where UKI is confidently wrong.
fn elliptic_problem() -> Problem {
    problem(&[(0.0, 1.0), (100.0, 1.0)], &[27.5, 79.7], 1.0)
}

fn elliptic(t: &[f64]) -> Vec<f64> {
    [0.25, 0.75].map(|x| t[1] * x + (-t[0]).exp() * (x - x * x) / 2.0).to_vec()
}

/// Each parameter's mean and sd, by quadrature.
const ELLIPTIC: [(f64, f64); 2] = [(-1.989_826, 1.401_685), (101.750_216, 1.041_537)];

/// The worst error of the first parameter's values: in sds for a mean, and as a share for an sd.
fn error(found: &kalinv_core::Verification, truth: &[(f64, f64)]) -> f64 {
    let own = &found.parameters[0];
    let errors = truth.iter().enumerate().flat_map(|(axis, (mean, sd))| {
        [(own.mean[axis] - mean).abs() / sd, (own.sd[axis] / sd - 1.0).abs()]
    });
    errors.fold(0.0, |worst, own| if own > worst || own.is_nan() { own } else { worst })
}

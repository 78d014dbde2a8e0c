//! Priors over many decades, and parameters that the data bound on one side only.

use kalinv_core::{Convergence, Inversion, Prior, Problem, Settings, WarningKind};

use crate::driver::{calibrate, fewer_rounds};
use crate::support::{normal, problem, tell};

const NOISE: f64 = 0.05;
const TRUTH: [f64; 2] = [0.5, 1e7];

/// The log of a population that grows from 1 at a rate, and in the time seen stays far below its capacity.
fn growth(t: &[f64]) -> Vec<f64> {
    let at = |time: f64| -(1.0 / t[1] + (1.0 - 1.0 / t[1]) * (-t[0] * time).exp()).ln();
    (1..=12).map(|time| at(f64::from(time))).collect()
}

fn data(seed: u64) -> Vec<f64> {
    growth(&TRUTH).iter().zip(&normal(seed, 12, 1)).map(|(y, error)| y + NOISE * error).collect()
}

fn growth_problem(data: &[f64], start: Option<[f64; 2]>) -> Problem {
    let priors =
        [(1e-4, 1e2), (2.0, 1e12)].into_iter().enumerate().map(|(index, (lower, upper))| {
            let prior = Prior::loguniform(lower, upper).unwrap();
            prior.starting_at(start.map(|start| start[index]), None).unwrap()
        });
    problem(priors.collect(), data, NOISE)
}

fn squares(data: &[f64], t: &[f64]) -> f64 {
    growth(t).iter().zip(data).map(|(y, datum)| ((y - datum) / NOISE).powi(2)).sum()
}

#[test]
fn a_search_that_starts_at_the_answer_stays_near_it() {
    for settings in [Settings::default(), fewer_rounds()] {
        for seed in 0..20 {
            let (data, problem) = (data(seed), growth_problem(&data(seed), Some(TRUTH)));
            let mut inversion = Inversion::new(&problem, settings.clone()).unwrap();
            while inversion.converged(0.01).is_none() && inversion.iterations() < 30 {
                tell(&mut inversion, &problem, &mut |t, _| growth(t)).unwrap();
                // Ten noise sds, where the first sigma points miss by thousands.
                let found = inversion.fit().map_or(0.0, |fit| fit.residual.norm_squared());
                assert!(found < squares(&data, &TRUTH) + 100.0, "{seed}: {found}");
            }
        }
    }
}

#[test]
fn it_converges_to_the_best_fit_and_takes_no_plateau_for_noise() {
    for start in [None, Some(TRUTH), Some([0.01, 100.0])] {
        for seed in 0..20 {
            let (data, problem) = (data(seed), growth_problem(&data(seed), start));
            let done = calibrate(&problem, Settings::default(), |t, _| growth(t));
            assert_eq!(done.stop, Some(Convergence::Tolerance), "{start:?} {seed}");
            let found = squares(&data, &problem.physical(done.answer.mean.as_slice()));
            assert!(found < squares(&data, &TRUTH) + 1.0, "{start:?} {seed}: {found}");
        }
    }
}

#[test]
fn a_peak_beside_a_plateau_is_warned_of() {
    let mut peaks = 0;
    for seed in 0..60 {
        let problem = growth_problem(&data(seed), None);
        let done = calibrate(&problem, Settings::default(), |t, _| growth(t));
        // The truth lies on the plateau. Where noise makes a peak beside it, the Gaussian leaves it out.
        let truth = problem.latent(&TRUTH).unwrap()[1];
        if (truth - done.answer.mean[1]).abs() > 4.0 * done.answer.covariance[(1, 1)].sqrt() {
            let estimate = done.inversion.estimate(&problem);
            let warnings = done.inversion.warnings(&problem, &estimate, 0.01);
            assert!(
                warnings.iter().any(|warning| warning.kind == WarningKind::Nonlinear),
                "{seed}"
            );
            peaks += 1;
        }
    }
    assert!(peaks >= 3, "{peaks}");
}

#[test]
fn a_capacity_that_the_data_reach_earns_no_warning() {
    for seed in 0..20 {
        let errors = normal(seed, 12, 1) * NOISE;
        let data: Vec<f64> =
            growth(&[0.5, 100.0]).iter().zip(&errors).map(|(y, e)| y + e).collect();
        let problem = growth_problem(&data, None);
        let done = calibrate(&problem, Settings::default(), |t, _| growth(t));
        let warnings = done.inversion.warnings(&problem, &done.inversion.estimate(&problem), 0.01);
        assert!(warnings.iter().all(|warning| warning.kind != WarningKind::Nonlinear), "{seed}");
    }
}

//! Starts far from the data, and models that fit them exactly.

use kalinv_core::{Distribution, Errors, Prior, WarningKind};
use rand::RngExt;

use crate::exact::{line, noisy_line};
use crate::support::*;

const TIMES: usize = 60;

/// Growth to a plateau. From a poor start nearly all outputs are level, and hardly respond.
fn logistic(t: &[f64]) -> Vec<f64> {
    (0..TIMES)
        .map(|i| t[0] / (1.0 + (t[0] / t[2] - 1.0).abs() * (-t[1] * i as f64).exp()))
        .collect()
}

#[test]
fn a_poor_start_reaches_the_answer_that_known_noise_does_or_warns() {
    let truth = [500.0, 0.2, 2.0];
    type Kind = (fn(f64, f64) -> f64, fn(&mut Errors));
    let kinds: [Kind; 5] = [
        (|mean, z| mean + 10.0 * z, |e| e.sd = ESTIMATE),
        (|mean, z| mean + 10.0 * z, |e| (e.sd, e.autocorrelation) = (ESTIMATE, ESTIMATE)),
        (|mean, z| mean + 10.0 * z, |e| (e.sd, e.distribution) = (ESTIMATE, Distribution::Student)),
        (|mean, z| mean * (1.0 + 0.1 * z), |e| e.proportional_sd = ESTIMATE),
        (
            |mean, z| (mean + z * (mean + 0.01 * mean * mean).sqrt()).round().max(0.0),
            |e| (e.distribution, e.dispersion) = (Distribution::NegativeBinomial, ESTIMATE),
        ),
    ];
    let (mut reached, mut lost) = (0, 0);
    for seed in 0..40 {
        let rng = &mut rng(seed);
        // The truth is up to three prior sds away in each parameter.
        let priors = truth.map(|value: f64| {
            Prior::latent_normal(value.ln() + rng.random_range(-2.1..2.1), 0.7, 0.0, f64::INFINITY)
                .unwrap()
        });
        let noise = correlated(rng, TIMES, 0.0);
        let data = |draw: fn(f64, f64) -> f64| -> Vec<f64> {
            logistic(&truth).into_iter().zip(&noise).map(|(mean, &z)| draw(mean, z)).collect()
        };
        let is_right = |answer: &Answer| {
            let near = |i: usize| (answer.parameters.estimate[i] / truth[i]).ln().abs() < 0.2;
            answer.converged && near(0) && near(1)
        };
        let control = calibrate(
            &problem(&priors, &data(kinds[0].0), errors(|e| e.sd = known(10.0))),
            logistic,
        );
        if !is_right(&control) {
            continue;
        }
        reached += 1;
        for (kind, (draw, describe)) in kinds.iter().enumerate() {
            let answer = calibrate(&problem(&priors, &data(*draw), errors(describe)), logistic);
            if !is_right(&answer) {
                let says_so =
                    answer.warnings.iter().any(|warning| warning.kind == WarningKind::MisfitHigh);
                assert!(says_so, "seed {seed}, kind {kind}: {:?}", answer.warnings);
                lost += 1;
            }
        }
    }
    // Seed 18 takes the search over the model's cusp, where known noise gets by on luck.
    assert!(reached >= 35 && lost <= 1, "{lost} lost of {reached} starts");
}

#[test]
fn an_exact_fit_stops_at_a_floor_and_says_so() {
    let data = logistic(&[500.0, 0.2, 2.0]);
    let priors = [300.0, 0.3, 1.0].map(|mean| Prior::lognormal(mean, mean).unwrap());
    let kinds: [fn(&mut Errors); 4] = [
        |e| e.sd = ESTIMATE,
        |e| (e.sd, e.autocorrelation) = (ESTIMATE, ESTIMATE),
        |e| (e.sd, e.proportional_sd) = (ESTIMATE, ESTIMATE),
        |e| (e.sd, e.distribution) = (ESTIMATE, Distribution::Student),
    ];
    for (kind, describe) in kinds.into_iter().enumerate() {
        let answer = calibrate(&problem(&priors, &data, errors(describe)), logistic);
        let sd = answer.noise[0].summary.estimate[0];
        // A millionth of the data's own sd of 205, or of the least of them.
        let floor = if kind == 2 { 2e-6 } else { 2e-4 };
        assert!(answer.converged && (floor..2.0 * floor).contains(&sd), "{kind}: {sd}");
        assert!((answer.parameters.estimate[0] - 500.0).abs() < answer.parameters.sd[0], "{kind}");
        assert!(
            answer.warnings.iter().any(|warning| warning.kind == WarningKind::UnknownNoise),
            "{kind}"
        );
    }
}

#[test]
fn as_many_parameters_as_values_leave_the_noise_unknown_and_not_zero() {
    let data = noisy_line(4, 8, 0.0);
    let priors = vec![Prior::normal(0.0, 3.0).unwrap(); 6];
    let model = |t: &[f64]| line(4)(t).iter().zip(&t[2..]).map(|(a, b)| a + b).collect();
    let answer = calibrate(&problem(&priors, &data, errors(|e| e.sd = ESTIMATE)), model);
    let [low, _, high] = &answer.noise[0].summary.quantiles;
    assert!(answer.converged && low[0] > 0.0 && high[0] > 0.2, "{low:?} {high:?}");
    assert!(answer.warnings.iter().any(|warning| warning.kind == WarningKind::UnknownNoise));
}

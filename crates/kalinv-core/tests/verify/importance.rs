use nalgebra::{DMatrix, DVector};
use serde_json::json;

use crate::{ELLIPTIC, elliptic, elliptic_problem, error, problem};
use kalinv_core::{Estimate, Problem, Spread, Verdict, Verification, Verifier};

fn gaussian(mean: &[f64], covariance: &[f64]) -> Estimate {
    let covariance = DMatrix::from_row_slice(mean.len(), mean.len(), covariance);
    let (mean, factor) = (DVector::from_column_slice(mean), covariance.cholesky().unwrap().l());
    serde_json::from_value(json!({ "mean": mean, "factor": factor, "spread": Spread::Posterior }))
        .unwrap()
}

fn verify(
    problem: &Problem,
    estimate: &Estimate,
    runs: usize,
    seed: u64,
    model: impl Fn(&[f64]) -> Vec<f64>,
) -> Verification {
    let mut verifier = Verifier::new(problem, estimate, runs, seed).unwrap();
    while let Some(batch) = verifier.ask() {
        let mut outcomes = batch.outcomes(problem);
        for run in 0..batch.len() {
            // An output that overflows is a failed run.
            let _ = outcomes.record(problem, run, &model(batch.point(run)));
        }
        verifier.tell(problem, &outcomes).unwrap();
    }
    verifier.verification(problem).unwrap()
}

fn verify_elliptic(runs: usize, seed: u64) -> Verification {
    let estimate = gaussian(&[-3.2139, 101.0589], &[0.1127, 0.1574, 0.1574, 0.861]);
    verify(&elliptic_problem(), &estimate, runs, seed, elliptic)
}

#[test]
fn a_wrong_gaussian_is_never_confirmed_nor_wrongly_corrected() {
    let mut corrected = 0;
    for (runs, seed) in
        [200, 500].into_iter().flat_map(|runs| (0..50).map(move |seed| (runs, seed)))
    {
        let found = verify_elliptic(runs, seed);
        assert_ne!(found.verdict, Verdict::Confirmed);
        if found.verdict == Verdict::Corrected {
            assert!(error(&found, &ELLIPTIC) < 0.2, "{runs} runs, seed {seed}");
            corrected += 1;
        }
    }
    assert!(corrected >= 40, "{corrected} corrected");
}

#[test]
fn two_thousand_runs_give_the_true_moments() {
    for seed in 0..12 {
        let found = verify_elliptic(2000, seed);
        assert_eq!(found.verdict, Verdict::Corrected, "seed {seed}: k {:?}", found.pareto_k);
        assert!(error(&found, &ELLIPTIC) < 0.05, "seed {seed}");
    }
}

/// Each parameter is observed directly, as 1, under a standard normal prior.
fn verify_identity(dimension: usize, noise_sd: f64, runs: usize, seed: u64) -> Verification {
    let problem = problem(&vec![(0.0, 1.0); dimension], &vec![1.0; dimension], noise_sd);
    let variance = 1.0 / (1.0 + noise_sd.powi(-2));
    let covariance = DMatrix::from_diagonal_element(dimension, dimension, variance);
    let estimate = gaussian(&vec![variance / noise_sd.powi(2); dimension], covariance.as_slice());
    verify(&problem, &estimate, runs, seed, <[f64]>::to_vec)
}

#[test]
fn an_exact_answer_is_confirmed() {
    for (dimension, noise_sd, runs) in
        [(1, 0.01, 200), (2, 0.1, 200), (2, 2.0, 200), (2, 0.1, 1000), (10, 0.1, 500)]
    {
        for seed in 0..15 {
            let found = verify_identity(dimension, noise_sd, runs, seed);
            assert_eq!(
                found.verdict,
                Verdict::Confirmed,
                "{dimension} dimensions, {runs} runs, seed {seed}: {} effective, k {:?}",
                found.effective_samples,
                found.pareto_k
            );
        }
    }
}

#[test]
fn too_few_effective_samples_are_inconclusive_even_for_an_exact_answer() {
    assert_eq!(verify_identity(60, 0.1, 400, 0).verdict, Verdict::Inconclusive);
    for runs in [1, 2, 30] {
        assert_eq!(verify_identity(2, 0.1, runs, 0).verdict, Verdict::Inconclusive);
    }
}

#[test]
fn a_narrow_second_mode_is_found() {
    // theta² = 4 ± 0.1 has modes at ±2, each 400 times narrower than the prior.
    let problem = problem(&[(1.0, 10.0)], &[4.0], 0.1);
    for seed in 0..8 {
        let found = verify(&problem, &gaussian(&[2.0], &[0.025 * 0.025]), 1000, seed, |t| {
            vec![t[0] * t[0]]
        });
        assert_ne!(found.verdict, Verdict::Confirmed, "seed {seed}");
        assert!(
            (found.parameters[0].sd[0] - 2.0).abs() < 0.1,
            "seed {seed}: {:?}",
            found.parameters[0]
        );
    }
}

#[test]
fn two_hundred_runs_seldom_confirm_one_of_two_modes() {
    let (problem, estimate) =
        (problem(&[(1.0, 10.0)], &[4.0], 0.1), gaussian(&[2.0], &[0.025 * 0.025]));
    // Some 25 of the runs come from the prior, and each has a chance of 13% to fall near the other mode.
    let verdicts =
        (0..100).map(|seed| verify(&problem, &estimate, 200, seed, |t| vec![t[0] * t[0]]).verdict);
    let missed = verdicts.filter(|verdict| *verdict == Verdict::Confirmed).count();
    println!("confirmed in {missed} of 100 seeds");
    assert!(missed <= 5);
}

#[test]
fn more_runs_begin_with_the_samples_of_fewer() {
    let (short, long) = (verify_elliptic(130, 3), verify_elliptic(500, 3));
    assert_eq!(short.samples, long.samples.columns(0, 130));
}

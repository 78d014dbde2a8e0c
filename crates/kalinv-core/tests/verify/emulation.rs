use std::ops::RangeBounds;

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use rand_distr::StandardNormal;

use crate::{ELLIPTIC, elliptic, elliptic_problem, error, problem};
use kalinv_core::{
    Batch, BiFidelity, EarlierRun, Fidelity, Inversion, Noise, Observation, Obstacle, Parameter,
    Prior, Problem, Settings, Verdict, Verification, Verifier,
};

type Model<'a> = &'a mut dyn FnMut(&[f64], Fidelity) -> Vec<f64>;

struct Verified {
    found: Verification,
    /// Of the high-fidelity runs, in order.
    points: Vec<Vec<f64>>,
}

impl Verified {
    #[track_caller]
    fn is(&self, verdict: Verdict, truth: &[(f64, f64)], tolerance: f64, most_runs: usize) {
        let (found, runs) = (&self.found, self.points.len());
        let account = format!(
            "{:?} {:?} in {runs} runs, off by {:.3}, se {:?}",
            found.verdict,
            found.obstacle,
            error(found, truth),
            found.error
        );
        assert!(
            found.verdict == verdict && error(found, truth) < tolerance && runs <= most_runs,
            "{account}"
        );
    }
}

fn run(
    problem: &Problem,
    batch: &Batch,
    model: Model,
    mut keep: impl FnMut(usize, Option<Vec<f64>>),
) -> kalinv_core::Outcomes {
    let mut outcomes = batch.outcomes(problem);
    for run in 0..batch.len() {
        let outputs = model(batch.point(run), batch.fidelity(run));
        keep(run, outcomes.record(problem, run, &outputs).ok().map(|()| outputs));
    }
    outcomes
}

/// Calibrates, and verifies.
fn verify_with(
    problem: &Problem,
    settings: Settings,
    runs: impl RangeBounds<usize>,
    model: Model,
) -> Verified {
    let (seed, mut earlier, mut points) = (settings.seed, Vec::new(), Vec::new());
    let mut inversion = Inversion::new(problem, settings).unwrap();
    while inversion.iterations() < 30 && inversion.converged(0.01).is_none() {
        let batch = inversion.ask();
        let keep = |run, outputs| {
            earlier.push(EarlierRun::new(batch.point(run).to_vec(), batch.fidelity(run), outputs))
        };
        let outcomes = run(problem, batch, model, keep);
        inversion.tell(problem, outcomes).unwrap();
    }
    let standing = inversion.standing(problem);
    let mut verifier =
        Verifier::of(problem, &standing, Some(&mut earlier.into_iter()), runs, seed).unwrap();
    while let Some(batch) = verifier.ask() {
        let keep = |run, _| {
            points
                .extend((batch.fidelity(run) == Fidelity::High).then(|| batch.point(run).to_vec()))
        };
        let outcomes = run(problem, batch, model, keep);
        verifier.tell(problem, &outcomes).unwrap();
    }
    Verified { found: verifier.verification(problem).unwrap(), points }
}

fn seeded(seed: u64) -> Settings {
    let mut settings = Settings::default();
    settings.seed = seed;
    settings
}

fn verify(problem: &Problem, seed: u64, mut model: impl FnMut(&[f64]) -> Vec<f64>) -> Verified {
    verify_with(problem, seeded(seed), .., &mut |point, _| model(point))
}

/// Each parameter is observed directly as 1 ± 0.5, under a standard normal prior.
fn direct(dimension: usize) -> (Problem, Vec<(f64, f64)>) {
    (
        problem(&vec![(0.0, 1.0); dimension], &vec![1.0; dimension], 0.5),
        vec![(0.8, 0.2_f64.sqrt()); dimension],
    )
}

/// The mean and sd of `of` under a density of one variable, by the midpoint rule.
fn quadrature(density: impl Fn(f64) -> f64, of: impl Fn(f64) -> f64) -> (f64, f64) {
    let nodes = || (0..40_000).map(|node| (f64::from(node) + 0.5) / 2000.0 - 10.0);
    let moment = |power| nodes().map(|x| density(x) * of(x).powi(power)).sum::<f64>();
    let mean = moment(1) / moment(0);
    (mean, (moment(2) / moment(0) - mean * mean).sqrt())
}

#[test]
fn a_wrong_gaussian_is_corrected_in_tens_of_runs_in_any_units_and_order() {
    for seed in 0..2 {
        verify(&elliptic_problem(), seed, elliptic).is(Verdict::Corrected, &ELLIPTIC, 0.05, 80);
        let turned = problem(&[(1e-7, 1e-9), (0.0, 1e6)], &[27.5e4, 79.7e4], 1e4);
        let model =
            |t: &[f64]| elliptic(&[t[1] / 1e6, t[0] * 1e9]).iter().map(|y| y * 1e4).collect();
        let [(first, first_sd), (second, second_sd)] = ELLIPTIC;
        let truth = [(second / 1e9, second_sd / 1e9), (first * 1e6, first_sd * 1e6)];
        verify(&turned, seed + 2, model).is(Verdict::Corrected, &truth, 0.05, 80);
    }
}

#[test]
fn an_exact_answer_is_confirmed_by_one_batch() {
    for dimension in [1, 3, 12] {
        let (problem, truth) = direct(dimension);
        let batch = (5 * dimension).max(20) + dimension + 5;
        verify(&problem, dimension as u64, <[f64]>::to_vec).is(
            Verdict::Confirmed,
            &truth,
            0.04,
            batch,
        );
    }
}

#[test]
fn a_thin_curved_ridge_is_followed_to_its_ends() {
    // The datum ties the second parameter to the square of the first.
    let (problem, noise) = (problem(&[(0.5, 1.0), (0.0, 3.0)], &[0.0], 0.05), 0.05_f64);
    let density =
        |x: f64| (-(x - 0.5).powi(2) / 2.0 - x.powi(4) / (2.0 * (9.0 + noise * noise))).exp();
    let (mean, sd) = quadrature(density, |x| x * x);
    let truth = [quadrature(density, |x| x), (mean, sd.hypot(noise))];
    for seed in 0..2 {
        verify(&problem, seed, |t| vec![t[1] - t[0] * t[0]]).is(
            Verdict::Corrected,
            &truth,
            0.06,
            200,
        );
    }
}

#[test]
fn a_second_mode_is_found_and_weighed() {
    // theta² = 4 ± 0.1 has modes at ±2, each 400 or 80 times narrower than the prior.
    for (seed, prior_sd, start) in [(0, 10.0, 1.0), (1, 10.0, -1.0), (2, 2.0, 1.0), (3, 2.0, -1.0)]
    {
        let prior =
            Prior::normal(1.0, prior_sd).unwrap().starting_at(Some(start), Some(0.5)).unwrap();
        let data = Observation::new("y", vec![4.0], Noise::Sd(vec![0.1])).unwrap();
        let problem = Problem::new(vec![Parameter::scalar("theta", prior)], vec![data]).unwrap();
        let verified = verify(&problem, seed, |t| vec![t[0] * t[0]]);
        let density = |x: f64| {
            (-((x - 1.0) / prior_sd).powi(2) / 2.0 - ((x * x - 4.0) / 0.1).powi(2) / 2.0).exp()
        };
        verified.is(Verdict::Corrected, &[quadrature(density, |x| x)], 0.03, 80);
        let (weight, _) = quadrature(density, |x| f64::from(x > 0.0));
        let upper = verified.found.modes.iter().find(|mode| mode.mean[0] > 0.0).unwrap();
        assert!(
            verified.found.modes.len() == 2 && (upper.weight - weight).abs() < 0.01,
            "{:?}",
            verified.found.modes
        );
    }
}

#[test]
fn a_poor_local_fit_is_left_for_the_better_one_and_never_endorsed() {
    // The frequency of a sine, whose search starts in a side lobe.
    let sine =
        |t: &[f64]| (1..=12).map(|time| (t[0] * f64::from(time) / 2.0).sin()).collect::<Vec<_>>();
    let prior = Prior::normal(3.0, 1.0).unwrap().starting_at(Some(2.2), Some(0.01)).unwrap();
    let data = Observation::new("y", sine(&[3.5]), Noise::Sd(vec![0.1])).unwrap();
    let problem = Problem::new(vec![Parameter::scalar("frequency", prior)], vec![data]).unwrap();
    let density = |x: f64| {
        let squares: f64 = sine(&[x]).iter().zip(sine(&[3.5])).map(|(a, b)| (a - b).powi(2)).sum();
        (-(x - 3.0).powi(2) / 2.0 - squares / 0.02).exp()
    };
    for seed in 0..2 {
        let verified = verify(&problem, seed, sine);
        verified.is(Verdict::Corrected, &[quadrature(density, |x| x)], 0.05, 400);
        assert!((verified.found.better_fit.unwrap().point[0] - 3.5).abs() < 0.05);
    }
    let cut_short = verify_with(&problem, seeded(0), 30..=30, &mut |t, _| sine(t)).found;
    assert_eq!(
        (cut_short.verdict, cut_short.obstacle),
        (Verdict::Inconclusive, Some(Obstacle::PoorFit))
    );
}

#[test]
fn a_region_where_the_model_fails_or_gives_a_marker_is_cut_off() {
    let (problem, mut truth) = direct(2);
    truth[0] = quadrature(|x| f64::from(x < 1.1) * (-(x - 0.8).powi(2) / 0.4).exp(), |x| x);
    for (seed, past_the_edge) in [(0, f64::NAN), (1, f64::NAN), (2, -9999.0)] {
        let model = |t: &[f64]| if t[0] < 1.1 { t.to_vec() } else { vec![past_the_edge; 2] };
        verify(&problem, seed, model).is(Verdict::Corrected, &truth, 0.1, 200);
    }
}

#[test]
fn failures_at_random_change_nothing() {
    let (problem, truth) = direct(2);
    for seed in 0..2 {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let model = |t: &[f64]| if rng.random_bool(0.15) { vec![f64::NAN; 2] } else { t.to_vec() };
        verify(&problem, seed, model).is(Verdict::Confirmed, &truth, 0.05, 80);
    }
}

#[test]
fn a_models_noise_is_averaged_away_or_given_up_on_early() {
    let noisy = |seed: u64, sd: f64| {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        move |t: &[f64]| {
            elliptic(t).iter().map(|y| y + sd * rng.sample::<f64, _>(StandardNormal)).collect()
        }
    };
    for seed in 0..2 {
        // One calibration in eight earns `misfit_high`, and so a search elsewhere on top of its runs.
        let verified = verify(&elliptic_problem(), seed, noisy(seed, 0.15));
        let most_runs = if verified.found.has_searched { 400 } else { 200 };
        verified.is(Verdict::Corrected, &ELLIPTIC, 0.15, most_runs);
        let Verified { found, points } = verify(&elliptic_problem(), seed, noisy(seed, 4.0));
        assert!(
            found.obstacle == Some(Obstacle::NoisyModel) && points.len() < 100,
            "{}",
            points.len()
        );
    }
    let rounded = |t: &[f64]| elliptic(t).iter().map(|y| (y * 4.0).round() / 4.0).collect();
    verify(&elliptic_problem(), 0, rounded).is(Verdict::Corrected, &ELLIPTIC, 0.1, 200);
}

#[test]
fn a_cheap_model_with_wrong_slopes_saves_runs_of_the_real_one() {
    for (seed, scale) in [(0, 0.6), (1, 1.4)] {
        let mut settings = seeded(seed);
        settings.bi_fidelity = Some(BiFidelity::Anchored);
        let mut model = |t: &[f64], fidelity| match fidelity {
            Fidelity::High => elliptic(t),
            Fidelity::Low => elliptic(t).iter().map(|y| scale * y + 3.0).collect(),
        };
        verify_with(&elliptic_problem(), settings, .., &mut model).is(
            Verdict::Corrected,
            &ELLIPTIC,
            0.05,
            18,
        );
    }
}

#[test]
fn a_hundred_thousand_outputs_are_emulated_by_their_few_directions() {
    // Repeating each output, with the noise widened to match, leaves the posterior as it is.
    let repeated = |pair: &[f64]| pair.repeat(50_000);
    let problem = problem(&[(0.0, 1.0), (100.0, 1.0)], &repeated(&[27.5, 79.7]), 5e4_f64.sqrt());
    verify(&problem, 0, |t| repeated(&elliptic(t))).is(Verdict::Corrected, &ELLIPTIC, 0.05, 80);
}

#[test]
fn more_runs_begin_with_the_points_of_fewer() {
    let mut model = |t: &[f64], _| elliptic(t);
    let [short, long] = [35, 90]
        .map(|runs| verify_with(&elliptic_problem(), seeded(3), runs..=runs, &mut model).points);
    let settled = verify(&elliptic_problem(), 3, elliptic).points;
    assert_eq!((short.len(), long.len()), (35, 90));
    assert!(long.starts_with(&short) && long.starts_with(&settled));
}

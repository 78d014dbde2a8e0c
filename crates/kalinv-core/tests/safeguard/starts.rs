//! Several starts: the modes that they find, and the weights of those.

use kalinv_core::{
    BiFidelity, Convergence, Dynamics, Error, Errors, Fidelity, Inversion, MethodName, Mode,
    NoiseValue, Observation, Parameter, Prior, Problem, Settings, SigmaPoints, WarningKind,
};
use kalinv_stored::Stored;
use rand::{RngExt, SeedableRng};

use crate::driver::{Finished, calibrate, fewer_rounds, published, rule, unless};
use crate::support::{Linear, flat, normal, normals, points, problem, tell, try_run, with};

fn starts(count: usize, seed: u64, settings: Settings) -> Settings {
    with(settings, |settings| (settings.starts, settings.seed) = (Some(count), seed))
}

fn eight(seed: u64) -> Settings {
    starts(8, seed, Settings::default())
}

/// θ² = 4 ± 0.1, FLAT 4.1.
fn square(prior: Prior) -> Problem {
    problem(vec![prior], &[4.0], 0.1)
}

fn squared(t: &[f64], _: Fidelity) -> Vec<f64> {
    vec![t[0] * t[0]]
}

fn warnings(done: &Finished, problem: &Problem) -> Vec<WarningKind> {
    let found = done.inversion.warnings(problem, &done.inversion.estimate(problem), 0.01);
    found.iter().map(|warning| warning.kind).collect()
}

/// Each of `expected` is a mean, an sd and a mass, from left to right.
#[track_caller]
fn assert_modes(done: &Finished, problem: &Problem, expected: &[[f64; 3]], what: &str) {
    let estimate = done.inversion.estimate(problem);
    let mut modes: Vec<Mode> = estimate.modes.clone();
    assert!(done.stop.is_some() && modes.len() == expected.len(), "{what}: {modes:?}");
    assert!(modes.is_sorted_by(|a, b| a.weight >= b.weight), "{what}");
    assert_eq!((&modes[0].mean, &modes[0].factor), (&estimate.mean, &estimate.factor));
    modes.sort_by(|a, b| a.mean[0].total_cmp(&b.mean[0]));
    let total: f64 = expected.iter().map(|[.., mass]| mass).sum();
    for (mode, [mean, sd, mass]) in modes.iter().zip(expected) {
        assert!((mode.mean[0] - mean).abs() < 0.1 * sd, "{what}: {mode:?}");
        assert!((mode.factor[0].abs() / sd - 1.0).abs() < 0.03, "{what}: {mode:?}");
        assert!((mode.weight * total / mass - 1.0).abs() < 0.03, "{what}: {mode:?}");
    }
}

/// A narrow mode where the output crosses the datum with this slope: its mass is the prior's
/// density times its width.
fn root(at: f64, slope: f64, [mean, sd]: [f64; 2]) -> [f64; 3] {
    [at, 0.1 / slope, (-0.5 * ((at - mean) / sd).powi(2)).exp() / slope]
}

#[test]
fn both_roots_of_a_square_have_the_weights_of_the_prior() {
    // A mean of 0 puts the first search on the saddle between them.
    for prior in [[0.0, 3.0], [1.0, 2.0], [-0.5, 1.0], [3.0, 10.0]] {
        let problem = square(Prior::normal(prior[0], prior[1]).unwrap());
        for seed in 0..20 {
            let done = calibrate(&problem, eight(seed), squared);
            let expected = [root(-2.0, 4.0, prior), root(2.0, 4.0, prior)];
            assert_modes(&done, &problem, &expected, &format!("{prior:?} {seed}"));
            assert_eq!(warnings(&done, &problem), [WarningKind::SeveralModes]);
        }
    }
}

#[test]
fn a_wider_mode_weighs_more() {
    let (problem, prior) = (problem(normals(&[0.0], &[2.0]), &[0.0], 0.1), [0.0, 2.0]);
    let cubic = |t: &[f64], _| vec![3.0 * (t[0] + 2.0) * t[0] * (t[0] - 1.0)];
    let expected = [root(-2.0, 18.0, prior), root(0.0, 6.0, prior), root(1.0, 9.0, prior)];
    for seed in 0..20 {
        assert_modes(&calibrate(&problem, eight(seed), cubic), &problem, &expected, "cubic");
    }
}

#[test]
fn a_saddle_is_no_mode_however_well_it_fits() {
    // Between the roots of θ² = 1 ± 0.3 the density falls only 250-fold, and a Gaussian there is wide.
    let problem = problem(normals(&[0.0], &[3.0]), &[1.0], 0.3);
    for seed in 0..20 {
        let modes = calibrate(&problem, eight(seed), squared).inversion.estimate(&problem).modes;
        let is_half = |mode: &Mode| (mode.weight - 0.5).abs() < 0.01 && mode.mean[0].abs() > 0.9;
        assert!(modes.len() == 2 && modes.iter().all(is_half), "{seed}: {modes:?}");
    }
}

#[test]
fn every_gaussian_filter_finds_them() {
    let (prior, exki) = ([1.0, 2.0], with(Settings::default(), |s| s.name = MethodName::Exki));
    let problem = square(Prior::normal(prior[0], prior[1]).unwrap());
    let expected = [root(-2.0, 4.0, prior), root(2.0, 4.0, prior)];
    for settings in [fewer_rounds(), rule(SigmaPoints::Simplex), published(), exki] {
        for seed in 0..10 {
            let done = calibrate(&problem, starts(8, seed, settings.clone()), squared);
            assert_modes(&done, &problem, &expected, &format!("{settings:?}"));
        }
    }
}

#[test]
fn under_a_flat_prior_the_other_sign_is_tried() {
    let problem = square(Prior::flat(1.0, None, f64::NEG_INFINITY, f64::INFINITY).unwrap());
    for seed in 0..20 {
        let done = calibrate(&problem, eight(seed), squared);
        assert_modes(&done, &problem, &[[-2.0, 0.025, 1.0], [2.0, 0.025, 1.0]], "flat");
    }
}

#[test]
fn an_endless_plateau_does_not_outweigh_a_fit() {
    // Below zero the output is level, and misses the datum by five noise sds.
    let problem = problem(vec![flat(1.0, 0.3)], &[0.5], 0.1);
    for seed in 0..10 {
        let done = calibrate(&problem, eight(seed), |t, _| vec![t[0].max(0.0)]);
        let best = &done.inversion.estimate(&problem).modes[0];
        assert!((best.mean[0] - 0.5).abs() < 0.01 && best.weight > 0.99, "{best:?}");
    }
}

#[test]
fn estimated_noise_is_integrated_out_of_the_weights() {
    // The odd term makes the negative root fit a little worse.
    let model = |t: f64| (0..20).map(move |k| t * t + 0.006 * t * (f64::from(k) - 9.5) / 6.0);
    let data: Vec<f64> =
        model(8.0).zip(&normal(3, 20, 1)).map(|(y, e)| y - 60.0 + 0.1 * e).collect();
    let mut errors = Errors::default();
    errors.sd = Some(NoiseValue::Estimate);
    let observation = Observation::with_errors("y", data.clone(), errors, None).unwrap();
    let parameter = Parameter::scalar("t", Prior::normal(0.0, 3.0).unwrap());
    let problem = Problem::new(vec![parameter], vec![observation]).unwrap();
    // Under p(σ) ~ 1/σ the likelihood is the sum of squares to the power -m/2.
    let density = |t: f64| {
        let squares: f64 = model(t).zip(&data).map(|(y, datum)| (y - datum).powi(2)).sum();
        squares.powi(-10) * (-t * t / 18.0).exp()
    };
    let expected = [-2.0, 2.0].map(|centre: f64| {
        let grid = (-2000..2000).map(|step| centre + f64::from(step) * 1e-4);
        let sum = |power: i32| grid.clone().map(|t| density(t) * t.powi(power)).sum::<f64>();
        [sum(1) / sum(0), (sum(2) / sum(0) - (sum(1) / sum(0)).powi(2)).sqrt(), sum(0)]
    });
    assert!((expected[1][2] / expected[0][2]).ln().abs() > 0.5, "{expected:?}");
    for seed in 0..10 {
        let done = calibrate(&problem, eight(seed), |t, _| model(t[0]).collect());
        assert_modes(&done, &problem, &expected, "estimated");
    }
}

#[test]
fn each_search_has_its_own_gap_between_the_fidelities() {
    let (prior, anchored) = ([1.0, 2.0], Some(BiFidelity::Anchored));
    let problem = square(Prior::normal(prior[0], prior[1]).unwrap());
    let model = |t: &[f64], fidelity| match fidelity {
        Fidelity::High => vec![t[0] * t[0]],
        Fidelity::Low => vec![t[0] * t[0] + 3.0 * (2.0 * t[0]).tanh()],
    };
    for settings in [Settings::default(), fewer_rounds()] {
        let settings = starts(8, 0, with(settings, |settings| settings.bi_fidelity = anchored));
        let inversion = Inversion::new(&problem, settings.clone()).unwrap();
        let batch = inversion.ask();
        assert!((0..batch.len()).all(|run| (batch.fidelity(run) == Fidelity::High) == (run < 8)));
        for high in 0..8 {
            let twin = (8..batch.len()).find(|&low| batch.member(low) == batch.member(high));
            assert_eq!(batch.point(twin.unwrap()), batch.point(high));
        }
        let expected = [root(-2.0, 4.0, prior), root(2.0, 4.0, prior)];
        assert_modes(&calibrate(&problem, settings, model), &problem, &expected, "bi-fidelity");
    }
}

#[test]
fn a_noisy_model_has_no_more_modes_than_the_smooth_one() {
    let problem = square(Prior::normal(0.3, 2.0).unwrap());
    for seed in 0..20 {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let model = |t: &[f64], _| vec![t[0] * t[0] + rng.random_range(-0.08..0.08)];
        let modes = calibrate(&problem, eight(seed), model).inversion.estimate(&problem).modes;
        assert!(modes.len() == 2 && modes[0].mean[0] * modes[1].mean[0] < 0.0, "{seed}: {modes:?}");
        assert!(modes[0].weight < 0.8, "{seed}: {modes:?}");
    }
}

#[test]
fn on_a_linear_problem_all_meet_after_one_iteration() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    let done = calibrate(&problem, eight(0), |t, _| linear.model(t));
    done.answer.assert_near(&linear.posterior(), 1e-9, "linear");
    let modes = done.inversion.estimate(&problem).modes;
    assert_eq!((modes.len(), modes[0].weight, modes[0].searches), (1, 1.0, 8));
    assert_eq!((done.batches, done.high_runs), (2, 8 * 5 + 5));
    assert!(!warnings(&done, &problem).contains(&WarningKind::SeveralModes));
}

/// A damped oscillation, from the logarithms of its size, its decay and its frequency.
fn ringing(t: &[f64]) -> Vec<f64> {
    let at = |x: f64| (t[0] - t[1].exp() * x).exp() * (t[2].exp() * x).cos();
    (0..30).map(|k| at(0.5 * f64::from(k))).collect()
}

#[test]
fn no_search_is_dropped_that_would_have_won() {
    let (mean, sd) = ([0.0, -3.5, 0.0], [1.0, 0.7, 0.6]);
    let (mut runs, mut runs_alone, mut rescued) = (0, 0, 0);
    for seed in 0..40 {
        let truth: Vec<f64> = (0..3).map(|i| mean[i] + sd[i] * normal(seed, 3, 1)[i]).collect();
        let noise = 0.05 * truth[0].exp();
        let errors = normal(1000 + seed, 30, 1) * noise;
        let data: Vec<f64> = ringing(&truth).iter().zip(&errors).map(|(y, e)| y + e).collect();
        let cost = |t: &[f64]| {
            let misses = ringing(t).into_iter().zip(&data).map(|(y, datum)| (y - datum) / noise);
            let pulls = (0..3).map(|i| (t[i] - mean[i]) / sd[i]);
            misses.chain(pulls).map(|residual| residual * residual / 2.0).sum::<f64>()
        };
        let evidence = |done: &Finished| {
            done.answer.covariance.determinant().ln() / 2.0 - cost(done.answer.mean.as_slice())
        };
        let whole = problem(normals(&mean, &sd), &data, noise);
        let first = points(&Inversion::new(&whole, eight(seed)).unwrap());
        let alone: Vec<Finished> = Vec::from_iter((0..8).map(|search| {
            let (centre, ahead) = (first.column(7 * search), first.columns(7 * search + 1, 3));
            let priors = normals(&mean, &sd).into_iter().enumerate().map(|(i, prior)| {
                // The first sigma points lie √3 predicted sds out, and those are √2 start_sd.
                let start_sd = (ahead[(i, i)] - centre[i]) / 6.0_f64.sqrt();
                prior.starting_at(Some(centre[i]), Some(start_sd)).unwrap()
            });
            calibrate(&problem(priors.collect(), &data, noise), Settings::default(), |t, _| {
                ringing(t)
            })
        }));
        let together = calibrate(&whole, eight(seed), |t, _| ringing(t));
        let settled = alone.iter().filter(|done| done.stop.is_some());
        let best = settled.map(evidence).fold(f64::MIN, f64::max);
        assert!(evidence(&together) > best - 1.0, "{seed}: {} for {best}", evidence(&together));
        rescued += u32::from(evidence(&together) > evidence(&alone[0]) + 10.0);
        runs += together.high_runs;
        runs_alone += alone.iter().map(|done| done.high_runs).sum::<u64>();
    }
    assert!(rescued > 0 && 5 * runs < 4 * runs_alone, "{rescued}: {runs} for {runs_alone}");
}

#[test]
fn starts_where_the_model_fails_are_drawn_again() {
    // It works on half of the prior, and not at the start.
    let prior = Prior::normal(0.0, 5.0).unwrap().starting_at(Some(9.0), Some(0.1)).unwrap();
    let problem = square(prior);
    for seed in 0..20 {
        let done =
            calibrate(&problem, eight(seed), |t, _| unless(t[0].abs() > 3.4, vec![t[0] * t[0]]));
        assert_modes(&done, &problem, &[[-2.0, 0.025, 1.0], [2.0, 0.025, 1.0]], "failing");
        assert_eq!(warnings(&done, &problem), [WarningKind::SeveralModes]);
    }
}

#[test]
fn a_prior_where_the_model_seldom_works_is_warned_of() {
    let problem =
        square(Prior::normal(0.0, 1e4).unwrap().starting_at(Some(1.0), Some(0.1)).unwrap());
    let done = calibrate(&problem, eight(0), |t, _| unless(t[0].abs() > 3.0, vec![t[0] * t[0]]));
    assert!((done.answer.mean[0] - 2.0).abs() < 0.01);
    assert_eq!(warnings(&done, &problem), [WarningKind::FailedRuns]);
}

#[test]
fn a_model_that_breaks_is_an_error_whatever_has_settled() {
    let problem = square(Prior::normal(1.0, 2.0).unwrap());
    for iterations in 0..4 {
        let mut inversion = try_run(&problem, eight(0), iterations, squared).unwrap();
        let error = (0..40).find_map(|_| {
            assert_eq!(inversion.converged(1e-9), None);
            tell(&mut inversion, &problem, &mut |_, _| vec![f64::NAN]).err()
        });
        assert!(matches!(error, Some(Error::TooManyFailures(_))), "{iterations}");
    }
}

#[test]
fn a_smaller_tolerance_takes_every_mode_further() {
    let problem = square(Prior::normal(0.0, 3.0).unwrap());
    let mut inversion = calibrate(&problem, eight(0), squared).inversion;
    for _ in 0..30 {
        tell(&mut inversion, &problem, &mut squared).unwrap();
    }
    assert_eq!(inversion.converged(1e-9), Some(Convergence::Tolerance));
    let modes = inversion.estimate(&problem).modes;
    assert!((modes[0].mean[0] + modes[1].mean[0]).abs() < 1e-9, "{modes:?}");
}

#[test]
fn a_checkpoint_after_any_batch_resumes_bit_for_bit() {
    let problem =
        problem(normals(&[0.0, -1.5, 0.0], &[1.5, 1.5, 0.8]), &ringing(&[0.5, -2.0, 1.0]), 0.1);
    let largest = Inversion::largest_batch(&problem, &eight(5));
    let start = Inversion::new(&problem, eight(5)).unwrap();
    let (mut unbroken, mut resumed) = (start.clone(), start);
    let mut model = |t: &[f64], _| unless(t[0] < -1.0, ringing(t));
    for _ in 0..40 {
        tell(&mut unbroken, &problem, &mut model).unwrap();
        tell(&mut resumed, &problem, &mut model).unwrap();
        resumed = resumed.stored();
        assert_eq!(points(&unbroken), points(&resumed));
        assert!(resumed.ask().len() <= largest);
    }
    assert_eq!(unbroken.estimate(&problem), resumed.estimate(&problem));
    // The estimate alone does not say where the other searches were.
    assert!(Inversion::carry_on(&problem, &resumed.standing(&problem)).is_none());
}

#[test]
fn it_is_refused_where_it_has_no_meaning() {
    type Change = fn(&mut Settings);
    let changes: [(&str, Change); 6] = [
        ("eaki has no use", |s| s.name = MethodName::Eaki),
        ("smc has no use", |s| s.name = MethodName::Smc),
        ("needs dynamics", |s| s.dynamics = Some(Dynamics::Optimize)),
        ("Jacobian", |s| (s.name, s.jacobian) = (MethodName::Exki, true)),
        ("from 1 to 1000", |s| s.starts = Some(0)),
        ("from 1 to 1000", |s| s.starts = Some(usize::MAX)),
    ];
    for (words, change) in changes {
        let error = Inversion::new(&Linear::over().problem(), with(eight(0), change)).unwrap_err();
        assert!(matches!(error, Error::Invalid { key: "starts", .. }), "{error}");
        assert!(error.to_string().contains(words), "{error}");
    }
}

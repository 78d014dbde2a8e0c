//! Runs that fail.

use kalinv_core::{Error, Inversion, Settings};
use rand::{RngExt, SeedableRng};

use crate::driver::{RULES, calibrate, fewer_rounds, rule, unless};
use crate::support::{Linear, flat, normals, problem, run, tell, try_run};

#[test]
fn failed_sigma_points_leave_a_linear_problem_exact() {
    let linear = Linear::over();
    for points in RULES {
        for iterations in [6, 30] {
            let model = |t: &[f64]| unless(!(-0.2..0.45).contains(&t[0]), linear.model(t));
            let answer = run(&linear.problem(), rule(points), iterations, model);
            answer.assert_near(&linear.posterior(), 1e-8, (points, iterations));
        }
    }
}

#[test]
fn one_run_in_five_may_fail_at_random() {
    let linear = Linear::over();
    for seed in 0..40 {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        for settings in [Settings::default(), fewer_rounds()] {
            let model = |t: &[f64]| unless(rng.random_bool(0.2), linear.model(t));
            let answer = run(&linear.problem(), settings, 6, model);
            answer.assert_near(&linear.posterior(), 0.01, seed);
        }
    }
}

#[test]
fn a_failed_start_moves_toward_a_point_that_worked() {
    let linear = Linear::over();
    let model = |t: &[f64], _| unless(t[1] < 0.1, linear.model(t));
    let done = calibrate(&linear.problem(), Settings::default(), model);
    done.answer.assert_near(&linear.posterior(), 1e-8, "failed start");
}

#[test]
fn a_step_into_failure_is_taken_back() {
    // From 0 the tangent of exp(t) points to 19, far beyond the answer of 3.
    let problem = problem(normals(&[0.0], &[30.0]), &[3.0_f64.exp()], 0.01);
    let model = |t: &[f64], _| unless(t[0] > 3.5, vec![t[0].exp()]);
    let done = calibrate(&problem, Settings::default(), model);
    assert!(done.stop.is_some() && (done.answer.mean[0] - 3.0).abs() < 1e-5, "{:?}", done.answer);
}

#[test]
fn a_mean_held_back_by_failures_has_not_converged() {
    let problem = problem(normals(&[0.0], &[1.0]), &[2.0], 0.1);
    let done = calibrate(&problem, Settings::default(), |t, _| unless(t[0] > 1.0, t.to_vec()));
    assert_eq!(done.stop, None);
    assert!(done.inversion.change().unwrap() > 5.0);
    assert!((done.answer.mean[0] - 1.0).abs() < 0.3, "{:?}", done.answer);
}

#[test]
fn a_first_batch_that_fails_whole_stops_at_once() {
    let problem = Linear::over().problem();
    let mut inversion = Inversion::new(&problem, Settings::default()).unwrap();
    assert_eq!(inversion.ask().len(), 5);
    let outcome = tell(&mut inversion, &problem, &mut |_, _| vec![f64::NAN; 3]);
    assert!(matches!(outcome, Err(Error::TooManyFailures(_))));
}

#[test]
fn a_model_that_breaks_for_good_stops_after_few_runs() {
    let linear = Linear::over();
    for working in [5, 6, 10] {
        let mut runs = 0;
        let outcome = try_run(&linear.problem(), Settings::default(), 30, |t, _| {
            runs += 1;
            unless(runs > working, linear.model(t))
        });
        assert!(matches!(outcome, Err(Error::TooManyFailures(_))), "{working}");
        assert!(runs < 50, "{working}: {runs}");
    }
}

#[test]
fn a_search_that_meets_an_edge_follows_it_to_an_answer_beside_it() {
    // From the start, the straight way to (3, 0.1) is open, but the tangent's overshoots the edge.
    let model = |t: &[f64]| vec![t[0], t[1] * t[0].exp() / 20.0, t[1] - t[0] * t[0] / 9.0];
    let problem = problem(vec![flat(0.0, 0.1), flat(0.2, 0.1)], &model(&[3.0, 0.1]), 0.001);
    let both = |marker| [(marker, Settings::default()), (marker, fewer_rounds())];
    for (marker, settings) in [f64::NAN, -1e30, -9999.0].into_iter().flat_map(both) {
        let done =
            calibrate(
                &problem,
                settings,
                |t, _| {
                    if t[1] < 0.09 { vec![marker; 3] } else { model(t) }
                },
            );
        let mean = &done.answer.mean;
        assert!(done.stop.is_some(), "{marker}: {mean}");
        assert!((mean[0] - 3.0).abs() < 1e-3 && (mean[1] - 0.1).abs() < 1e-3, "{marker}: {mean}");
    }
}

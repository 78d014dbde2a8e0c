//! `prefer = "fewer_rounds"`: the default's answers, in fewer batches.

use kalinv_core::{
    BiFidelity, Convergence, Error, Fidelity, Inversion, Prefer, Problem, Settings, SigmaPoints,
};
use kalinv_stored::Stored;
use rand::{RngExt, SeedableRng};

use crate::driver::{RULES, calibrate, fewer_rounds, rule, unless};
use crate::nonlinear::{valley, valley_answer, valley_problem};
use crate::support::{Gaussian, Linear, flat, normals, points, problem, tell, try_run, with};

fn under(points: SigmaPoints) -> Settings {
    with(rule(points), |settings| settings.prefer = Some(Prefer::FewerRounds))
}

/// A thermistor's resistance, whose three constants lie along a narrow curved valley.
fn thermistor(t: &[f64]) -> Vec<f64> {
    (0..12).map(|k| t[0] * (t[1] / (50.0 + 7.0 * f64::from(k) + t[2])).exp()).collect()
}

fn thermistor_problem(start: [f64; 3]) -> Problem {
    let priors = start.map(|start| flat(start, start / 10.0));
    problem(priors.to_vec(), &thermistor(&[0.006, 6000.0, 340.0]), 2.0)
}

#[test]
fn a_linear_problem_costs_no_run_more() {
    let linear = Linear::over();
    let done = calibrate(&linear.problem(), fewer_rounds(), |t, _| linear.model(t));
    assert_eq!((done.stop, done.batches, done.high_runs), (Some(Convergence::Tolerance), 2, 10));
    assert_eq!(done.inversion.standing(&linear.problem()).rounds(), 2);
    done.answer.assert_near(&linear.posterior(), 1e-9, "linear");
}

#[test]
fn curved_valleys_take_two_thirds_of_the_rounds_and_at_most_three_times_the_runs() {
    type Model = fn(&[f64]) -> Vec<f64>;
    let starts = [[0.02, 4000.0, 250.0], [0.002, 8000.0, 450.0], [0.05, 5000.0, 330.0]];
    let cases = starts.map(|start| (thermistor_problem(start), thermistor as Model));
    let (mut usual_rounds, mut rounds) = (0, 0);
    for (problem, model) in cases.into_iter().chain([(valley_problem(), valley as Model)]) {
        let [usual, done] = [Settings::default(), fewer_rounds()]
            .map(|settings| calibrate(&problem, settings, |t, _| model(t)));
        assert_eq!([usual.stop, done.stop], [Some(Convergence::Tolerance); 2]);
        done.answer.assert_near(&usual.answer, 0.1, problem.start());
        assert!(done.high_runs <= 3 * usual.high_runs, "{}", done.high_runs);
        (usual_rounds, rounds) = (usual_rounds + usual.batches, rounds + done.batches);
    }
    assert!(3 * rounds <= 2 * usual_rounds, "{rounds} against {usual_rounds}");
}

#[test]
fn no_batch_is_a_single_run_or_larger_than_stated() {
    let problem = thermistor_problem([0.02, 4000.0, 250.0]);
    for settings in RULES.map(under) {
        let largest = Inversion::largest_batch(&problem, &settings);
        let mut inversion = Inversion::new(&problem, settings).unwrap();
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
        while inversion.iterations() < 15 {
            assert!((2..=largest).contains(&inversion.ask().len()), "{}", inversion.ask().len());
            let may_fail = inversion.iterations() > 0;
            let mut model = |t: &[f64], _| unless(may_fail && rng.random_bool(0.1), thermistor(t));
            tell(&mut inversion, &problem, &mut model).unwrap();
        }
    }
}

#[test]
fn the_estimate_is_never_a_doubtful_step_that_has_not_been_run() {
    // From 0 the tangent of exp(t) points to 19, far beyond the answer of 3.
    let problem = problem(vec![flat(0.0, 0.1)], &[3.0_f64.exp()], 0.01);
    let inversion = try_run(&problem, fewer_rounds(), 1, |t, _| vec![t[0].exp()]).unwrap();
    assert!(inversion.ask().point(0)[0] > 9.0);
    assert_eq!(inversion.estimate(&problem).mean[0], 0.0);
}

#[test]
fn replacements_go_side_by_side_and_leave_a_linear_problem_exact() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    let model = |t: &[f64], _| unless(!(-0.05..0.45).contains(&t[0]), linear.model(t));
    for points in RULES {
        let [usual, done] =
            [rule(points), under(points)].map(|settings| calibrate(&problem, settings, model));
        done.answer.assert_near(&linear.posterior(), 1e-8, points);
        assert!(2 * done.batches <= usual.batches, "{} {}", done.batches, usual.batches);
    }
}

#[test]
fn one_run_in_five_may_fail_on_the_way_along_a_valley() {
    for seed in 0..40 {
        let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(seed);
        let done = calibrate(&valley_problem(), fewer_rounds(), |t, _| {
            unless(rng.random_bool(0.2), valley(t))
        });
        done.answer.assert_near(&valley_answer(), 0.15, seed);
    }
}

#[test]
fn a_mean_held_back_by_failures_has_not_converged() {
    let problem = problem(normals(&[0.0], &[1.0]), &[2.0], 0.1);
    let done = calibrate(&problem, fewer_rounds(), |t, _| unless(t[0] > 1.0, t.to_vec()));
    assert_eq!(done.stop, None);
    assert!((done.answer.mean[0] - 1.0).abs() < 0.3, "{:?}", done.answer);
}

#[test]
fn a_model_that_breaks_for_good_stops_after_few_rounds() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    let mut inversion = try_run(&problem, fewer_rounds(), 1, |t, _| linear.model(t)).unwrap();
    let mut broken = |_: &[f64], _| vec![f64::NAN; 3];
    let error = (0..14).find_map(|_| tell(&mut inversion, &problem, &mut broken).err());
    assert!(matches!(error, Some(Error::TooManyFailures(_))));
}

#[test]
fn under_bi_fidelity_every_step_goes_to_the_real_model_at_once() {
    let settings = with(fewer_rounds(), |s| s.bi_fidelity = Some(BiFidelity::Anchored));
    let problem = valley_problem();
    for scale in [0.7, 1.1, 1.5] {
        let mut model = |t: &[f64], fidelity| match fidelity {
            Fidelity::High => valley(t),
            Fidelity::Low => valley(t).iter().map(|output| scale * output + 1.0).collect(),
        };
        let (mut inversion, mut most) = (Inversion::new(&problem, settings.clone()).unwrap(), 0);
        while inversion.converged(0.01).is_none() {
            let batch = inversion.ask();
            let high = (0..batch.len()).filter(|&run| batch.fidelity(run) == Fidelity::High);
            most = most.max(high.count());
            tell(&mut inversion, &problem, &mut model).unwrap();
            assert!(inversion.iterations() <= 30, "{scale}");
        }
        assert!((2..=7).contains(&most), "{scale}: {most}");
        let exact = valley_answer();
        let expected = Gaussian { covariance: exact.covariance / (scale * scale), ..exact };
        Gaussian::of(&inversion, &problem).assert_near(&expected, 0.15, scale);
    }
}

#[test]
fn a_checkpoint_after_any_batch_resumes_bit_for_bit() {
    let problem = valley_problem();
    let start = Inversion::new(&problem, fewer_rounds()).unwrap();
    let (mut unbroken, mut resumed) = (start.clone(), start);
    let mut model = |t: &[f64], _| unless(t[1] < -1.0 || t[0] < -1.3, valley(t));
    for _ in 0..20 {
        tell(&mut unbroken, &problem, &mut model).unwrap();
        tell(&mut resumed, &problem, &mut model).unwrap();
        resumed = resumed.stored();
        assert_eq!(points(&unbroken), points(&resumed));
    }
    assert_eq!(unbroken.estimate(&problem), resumed.estimate(&problem));
}

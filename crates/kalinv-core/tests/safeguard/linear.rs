//! Linear problems, whose posterior has a closed form.

use kalinv_core::nalgebra::DVector;
use kalinv_core::{Convergence, Settings};

use crate::driver::{RULES, calibrate, published, rule};
use crate::support::{Gaussian, Linear, flat, normals, problem, run, try_run, with};

#[test]
fn is_exact_at_once_and_stays_so() {
    for linear in [Linear::over(), Linear::random(1, 5, 2), Linear::random(2, 1, 4)] {
        for points in RULES {
            for iterations in [1, 6, 30] {
                let answer = linear.run(rule(points), iterations);
                answer.assert_near(&linear.posterior(), 1e-9, (points, iterations));
            }
        }
    }
}

#[test]
fn stops_after_two_batches_with_no_extra_run() {
    let linear = Linear::over();
    let done = calibrate(&linear.problem(), Settings::default(), |t, _| linear.model(t));
    assert_eq!((done.stop, done.batches, done.high_runs), (Some(Convergence::Tolerance), 2, 10));
}

#[test]
fn a_users_step_gives_the_published_iterates() {
    let linear = Linear::over();
    for step in [0.2, 0.5, 0.9] {
        let stepped = |settings| with(settings, |settings| settings.step = Some(step));
        let expected = linear.run(stepped(published()), 4);
        linear.run(stepped(Settings::default()), 4).assert_near(&expected, 1e-8, step);
    }
}

#[test]
fn a_short_step_does_not_pass_for_convergence() {
    let linear = Linear::over();
    let settings = with(Settings::default(), |settings| settings.step = Some(1e-6));
    assert_eq!(calibrate(&linear.problem(), settings, |t, _| linear.model(t)).stop, None);
}

#[test]
fn a_start_sd_of_the_wrong_size_does_no_harm() {
    let exact = Gaussian::new(&[250.0], &[0.25]);
    for start_sd in [1e-2, 1.0, 1e6] {
        let problem = problem(vec![flat(1.0, start_sd)], &[500.0], 1.0);
        let done = calibrate(&problem, Settings::default(), |t, _| vec![2.0 * t[0]]);
        assert!(done.inversion.iterations() <= 6, "{start_sd}");
        done.answer.assert_near(&exact, 1e-3, start_sd);
    }
}

#[test]
fn a_sum_known_to_1e_8_stays_right_for_100_iterations() {
    let sum = |t: &[f64]| vec![t[0] + t[1]; 2];
    let data = [1.0 - 1e-8, 1.0 + 1e-8];
    for points in RULES {
        let proper = problem(normals(&[0.0; 2], &[1.0; 2]), &data, 1e-8);
        let Gaussian { mean, covariance } = run(&proper, rule(points), 100, sum);
        assert!((mean.sum() - 1.0).abs() < 1e-10 && (mean[0] - 0.5).abs() < 1e-6, "{mean}");
        assert!((covariance[(0, 0)] - 0.5).abs() < 1e-6, "{covariance}");

        let improper = problem(vec![flat(1.0, 1.0), flat(2.0, 1.0)], &data, 1e-8);
        let inversion = try_run(&improper, rule(points), 100, |t, _| sum(t));
        let estimate = inversion.unwrap().estimate(&improper);
        assert!((estimate.mean.sum() - 1.0).abs() < 1e-10, "{estimate:?}");
        assert!(estimate.mean.amax() < 10.0 && estimate.sd().min() > 1e3, "{estimate:?}");
        let sd_of_sum = estimate.factor.row_sum().norm();
        assert!((sd_of_sum / (1e-8 / 2.0_f64.sqrt()) - 1.0).abs() < 0.01, "{sd_of_sum:e}");
    }
}

#[test]
fn solves_128_parameters() {
    let linear = Linear::random(3, 128, 90);
    let done = calibrate(&linear.problem(), Settings::default(), |t, _| linear.model(t));
    assert_eq!(done.batches, 2);
    done.answer.assert_near(&linear.posterior(), 1e-8, "128");
}

#[test]
fn the_fit_has_the_outputs_posterior_sd() {
    // More outputs than one block of rows.
    let linear = Linear::random(4, 3, 5000);
    let posterior = linear.posterior();
    let spread = &linear.matrix * posterior.covariance.clone().cholesky().unwrap().l();
    let sd = DVector::from_iterator(5000, spread.row_iter().map(|row| row.norm()));
    let residual = (&linear.matrix * &posterior.mean - &linear.data) / linear.noise_sd;
    for points in RULES {
        let done = calibrate(&linear.problem(), rule(points), |t, _| linear.model(t));
        let fit = done.inversion.fit().unwrap();
        assert!((fit.output_sd.as_ref().unwrap() - &sd).amax() < 1e-8 * sd.amax());
        assert!((&fit.residual - &residual).amax() < 1e-8);
        assert!(fit.nonlinearity.unwrap() < 1e-6);
    }
}

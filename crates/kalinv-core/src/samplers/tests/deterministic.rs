//! `uks` and `pce`.

use super::support::{Case, normal, settings};
use crate::MethodName::{Pce, Uks};
use crate::{Convergence, Error, Estimate, Inversion, Prior, Settings, SigmaPoints, Spread};

/// Compares with rounded figures: two means, and a covariance's lower triangle.
#[track_caller]
fn assert_figures(estimate: &Estimate, expected: [f64; 5], tolerance: f64) {
    let (mean, covariance) = (&estimate.mean, estimate.covariance());
    let found = [mean[0], mean[1], covariance[(0, 0)], covariance[(1, 0)], covariance[(1, 1)]];
    assert!(found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= tolerance), "{found:?}");
}

#[test]
fn uks_gives_the_figures_of_uki_appendix_b() {
    let figures = [1.4096, 1.2027, 0.5256, -0.2348, 0.8838];
    let published = Settings { step: Some(0.002), safeguard: Some(false), ..settings(Uks) };
    assert_figures(&Case::logistic().estimate(published, 5000), figures, 5e-5);
    // The default steps are long, and lead to the same steady state.
    assert_figures(&Case::logistic().estimate(settings(Uks), 30), figures, 1e-4);
}

#[test]
fn uks_reaches_a_linear_posterior_though_points_fail() {
    for rule in [SigmaPoints::Symmetric, SigmaPoints::Simplex] {
        for (case, exact) in [Case::over(), Case::blur(6, 2)] {
            let case = case.failing_where(|u| u[0].abs() > 1.2);
            let estimate =
                case.estimate(Settings { sigma_points: Some(rule), ..settings(Uks) }, 60);
            let errors = exact.errors(&estimate);
            assert!(errors.0 < 1e-8 && errors.1 < 1e-8, "{errors:?}");
            assert_eq!(estimate.spread, Spread::Posterior);
        }
    }
}

#[test]
fn a_short_step_of_uks_does_not_pass_for_convergence() {
    let inversion = Case::logistic().run(Settings { step: Some(1e-6), ..settings(Uks) }, 3);
    assert_eq!(inversion.unwrap().converged(0.1), None);
    let unstable = Settings { step: Some(0.002), safeguard: Some(false), ..settings(Uks) };
    assert!(matches!(Case::over().0.run(unstable, 1), Err(Error::Numerical(_))));
}

#[test]
fn pce_gives_the_linear_conditional_means_of_its_paper() {
    let second = || normal(100.0, 20.0 / 12_f64.sqrt());
    let case = Case::elliptic(second(), [27.5, 79.7]);
    let inversion = case.run(settings(Pce), 30).unwrap();
    assert_eq!(
        (inversion.iterations(), inversion.converged(0.0)),
        (1, Some(Convergence::Complete))
    );
    let estimate = inversion.estimate(&case.problem);
    // The closed form, from Var exp(-u) = e (e - 1) and Cov(u, exp(-u)) = -√e.
    assert_figures(&estimate, [-2.928885, 105.145606, 0.638034, 0.093448, 0.055683], 1e-6);
    assert_eq!(estimate.spread, Spread::LinearEstimator);
    let at_mean = (case.model)(estimate.mean.as_slice()).unwrap();
    assert!((case.problem.fitted(inversion.fit().unwrap())[0] - at_mean[0]).abs() < 1e-2);

    let other = Case::elliptic(second(), [23.8, 71.3]).estimate(settings(Pce), 1);
    assert_figures(&other, [0.259, 94.945, 0.638, 0.093, 0.056], 5e-4);
}

#[test]
fn pce_is_exact_for_a_cubic_on_a_sparse_grid() {
    // y = 2 u0 + u1 u2 + u3³ has variance 4 + 1 + 15, and covariance 2 with u0 and 3 with u3.
    let model = |u: &[f64]| Some(vec![2.0 * u[0] + u[1] * u[2] + u[3].powi(3)]);
    let case = Case::new(vec![normal(0.0, 1.0); 8], &[7.0], 1.0, model);
    let cubic = Settings { order: Some(3), ..settings(Pce) };
    let runs = Inversion::new(&case.problem, cubic.clone()).unwrap().ask().len();
    assert_eq!(runs, Inversion::largest_batch(&case.problem, &cubic));
    assert!(runs < 1000);
    let estimate = case.estimate(cubic, 1);
    for (index, covariance) in [2.0, 0.0, 0.0, 3.0, 0.0].into_iter().enumerate() {
        assert!((estimate.mean[index] - covariance * 7.0 / 21.0).abs() < 1e-10);
        assert!(
            (estimate.sd()[index].powi(2) - (1.0 - covariance * covariance / 21.0)).abs() < 1e-10
        );
    }
}

#[test]
fn pce_reaches_a_linear_posterior_though_runs_fail() {
    for (case, exact) in [Case::over(), Case::blur(6, 20), Case::blur(40, 3)] {
        let errors = exact.errors(&case.failing_where(|u| u[0] > 0.5).estimate(settings(Pce), 1));
        assert!(errors.0 < 1e-8 && errors.1 < 1e-8, "{errors:?}");
    }
    let blind = Case::blur(40, 3).0.failing_where(|u| u[0] != 0.0);
    assert!(matches!(blind.run(settings(Pce), 1), Err(Error::TooManyFailures(_))));
}

#[test]
fn uks_takes_flat_priors() {
    let flat = Prior::flat(1.0, None, f64::NEG_INFINITY, f64::INFINITY).unwrap();
    let case = Case::new(vec![flat], &[6.0], 0.5, |u| Some(vec![2.0 * u[0]]));
    let estimate = case.estimate(settings(Uks), 50);
    assert!((estimate.mean[0] - 3.0).abs() < 1e-8 && (estimate.sd()[0] - 0.25).abs() < 1e-8);
}

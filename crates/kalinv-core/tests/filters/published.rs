//! The papers' iterations and figures.
//!
//! published_iterates.json holds the mean and covariance after some iterations of the published
//! equations, computed independently in dense form with lower Cholesky factors.

use kalinv_core::nalgebra::{DMatrix, DVector};
use kalinv_core::{Dynamics, Inversion, MethodName, Prior, Problem, Settings, SigmaPoints};
use serde::Deserialize;

use crate::support::*;

#[derive(Deserialize)]
struct Case {
    name: String,
    y: Vec<f64>,
    noise_sd: f64,
    prior_mean: Vec<f64>,
    prior_sd: Vec<f64>,
    /// Of a linear problem.
    matrix: Option<Vec<Vec<f64>>>,
    /// Of an elliptic one.
    x: Option<Vec<f64>>,
    #[serde(default)]
    flat: bool,
    iterates: Vec<Iterate>,
}

#[derive(Deserialize)]
struct Iterate {
    variant: String,
    iteration: u64,
    mean: Vec<f64>,
    covariance: Vec<f64>,
}

impl Case {
    fn problem(&self) -> Problem {
        let mut priors = normals(&self.prior_mean, &self.prior_sd);
        if self.flat {
            priors =
                self.prior_mean.iter().zip(&self.prior_sd).map(|(&a, &b)| flat(a, b)).collect();
        }
        problem(priors, &self.y, self.noise_sd)
    }

    fn model(&self, t: &[f64]) -> Vec<f64> {
        match &self.matrix {
            Some(rows) => rows.iter().map(|row| row[0] * t[0] + row[1] * t[1]).collect(),
            None => elliptic(self.x.as_ref().unwrap(), t),
        }
    }
}

fn variant(name: MethodName, variant: &str) -> Settings {
    let (dynamics, option) = variant.split_once('/').unwrap();
    let mut settings = settings(name, serde_json::from_value(dynamics.into()).unwrap());
    settings.alpha = option.strip_prefix("alpha=").map(|alpha| alpha.parse().unwrap());
    settings.sigma_points =
        (option == "simplex" && name == MethodName::Uki).then_some(SigmaPoints::Simplex);
    settings
}

#[test]
fn iterates_match_the_published_equations() {
    let cases: Vec<Case> = serde_json::from_str(include_str!("published_iterates.json")).unwrap();
    let mut compared = 0;
    for case in &cases {
        // On a linear problem the deterministic filters are all the Kalman filter.
        let names = if case.matrix.is_some() { &DETERMINISTIC[..] } else { &[MethodName::Uki] };
        for (iterate, &name) in
            case.iterates.iter().flat_map(|it| names.iter().map(move |n| (it, n)))
        {
            let settings = variant(name, &iterate.variant);
            let found = run(&case.problem(), settings, iterate.iteration, |t| case.model(t));
            let what = (&case.name, name, &iterate.variant, iterate.iteration);
            found.assert_near(&Gaussian::new(&iterate.mean, &iterate.covariance), 1e-8, what);
            compared += 1;
        }
    }
    assert_eq!(compared, 22 * 4 + 68);
}

#[test]
fn optimize_reaches_the_limits_of_uki_appendix_c() {
    let problem = problem(normals(&[0.0; 2], &[0.5; 2]), &[3.0], 0.1);
    for (alpha, limit) in
        [(0.1, [0.5957, 1.1914]), (0.5, [0.5973, 1.1946]), (0.9, [0.5992, 1.1984])]
    {
        let settings =
            with(settings(MethodName::Uki, Dynamics::Optimize), |s| s.alpha = Some(alpha));
        let found = run(&problem, settings, 100, |t| vec![t[0] + 2.0 * t[1]]);
        assert!((found.mean - DVector::from_column_slice(&limit)).amax() < 5e-5);
    }
}

#[test]
fn one_eki_step_of_100000_members_is_the_linear_conditional_mean_of_pce_4() {
    let (members, uniform_sd) = (100_000, 20.0 / 12.0_f64.sqrt());
    let problem = problem(normals(&[0.0, 100.0], &[1.0, uniform_sd]), &[27.5, 79.7], 0.1);
    let settings = with(settings(MethodName::Eki, Dynamics::Transport), |s| {
        (s.members, s.transport_steps) = (Some(members), Some(1));
    });
    let found = run(&problem, settings, 1, |t| elliptic(&[0.25, 0.75], t));
    // The sampling error is that of the moments of a lognormal: its variance has a relative sd of
    // 10.6 / √members = 3.4%, and the mean lies 7 posterior sds from the prior's.
    let expected = Gaussian::new(&[-2.9289, 105.1456], &[0.6380, 0.0935, 0.0935, 0.0557]);
    found.assert_near(&expected, 0.15, "eki");
}

#[test]
fn the_hilbert_problem_needs_101_members() {
    let n = 100;
    let matrix = DMatrix::from_fn(n, n, |row, column| 1.0 / (row + column + 1) as f64);
    let hilbert = Linear { data: matrix.column_sum(), matrix, noise_sd: 0.1 };
    let exact = hilbert.posterior();
    let error = |name, change: &dyn Fn(&mut Settings)| {
        hilbert.run(with(settings(name, Dynamics::Posterior), change), 30).error(&exact)
    };
    for rule in [SigmaPoints::Symmetric, SigmaPoints::Simplex] {
        assert!(error(MethodName::Uki, &|s| s.sigma_points = Some(rule)) < 1e-8);
    }
    for name in [MethodName::Eaki, MethodName::Etki] {
        assert!(error(name, &|s| s.members = Some(101)) < 1e-8);
        assert!(error(name, &|s| s.members = Some(100)) > 1e-2);
    }
}

/// UKI (14)-(15) in dense form, under the posterior dynamics with step 1/2.
fn dense_exki(iterations: u64) -> Gaussian {
    let (prior, data) = (DVector::from_vec(vec![0.0, 100.0]), DVector::from_vec(vec![27.5, 79.7]));
    let (mut mean, mut covariance) = (prior.clone(), DMatrix::identity(2, 2));
    for _ in 0..iterations {
        let slope = elliptic_jacobian(mean.as_slice()) / 0.1;
        let misfit = (&data - DVector::from_vec(elliptic(&[0.25, 0.75], mean.as_slice()))) / 0.1;
        let precision =
            covariance.try_inverse().unwrap() + slope.tr_mul(&slope) + DMatrix::identity(2, 2);
        covariance = precision.try_inverse().unwrap() * 2.0;
        mean += &covariance * (slope.tr_mul(&misfit) + &prior - &mean) / 2.0;
    }
    Gaussian { mean, covariance }
}

fn elliptic_jacobian(t: &[f64]) -> DMatrix<f64> {
    let slope = -(-t[0]).exp() * 3.0 / 32.0;
    DMatrix::from_row_slice(2, 2, &[slope, 0.25, slope, 0.75])
}

#[test]
fn exki_follows_the_dense_equations_by_either_jacobian() {
    let priors = vec![Prior::normal(0.0, 1.0).unwrap(), Prior::normal(100.0, 1.0).unwrap()];
    let problem = problem(priors, &[27.5, 79.7], 0.1);
    let settings = settings(MethodName::Exki, Dynamics::Posterior);
    let by_differences = run(&problem, settings.clone(), 30, |t| elliptic(&[0.25, 0.75], t));
    by_differences.assert_near(&dense_exki(30), 1e-2, "finite differences");

    let mut inversion = Inversion::new(&problem, with(settings, |s| s.jacobian = true)).unwrap();
    for iteration in 1..=10 {
        let batch = inversion.ask();
        assert!(batch.len() == 1 && batch.wants_jacobian(0));
        let mut outcomes = batch.outcomes(&problem);
        outcomes.record(&problem, 0, &elliptic(&[0.25, 0.75], batch.point(0))).unwrap();
        outcomes.record_jacobian(&problem, elliptic_jacobian(batch.point(0))).unwrap();
        inversion.tell(&problem, outcomes).unwrap();
        Gaussian::of(&inversion, &problem).assert_near(&dense_exki(iteration), 1e-8, iteration);
    }
}

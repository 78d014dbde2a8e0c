//! Smooth models that are not linear.

use kalinv_core::nalgebra::DVector;
use kalinv_core::{Convergence, Inversion, Prior, Settings};
use kalinv_stored::Stored;

use crate::driver::{RULES, calibrate, published, rule};
use crate::support::{Gaussian, elliptic, flat, normals, problem, run, tell};

/// Rosenbrock's valley as two residuals, which vanish at (1, 1).
pub fn valley(t: &[f64]) -> Vec<f64> {
    vec![10.0 * (t[1] - t[0] * t[0]), t[0]]
}

/// The inverse of JᵀJ there, for noise of sd 0.1.
pub fn valley_answer() -> Gaussian {
    Gaussian::new(&[1.0, 1.0], &[0.01, 0.02, 0.02, 0.0401])
}

pub fn valley_problem() -> kalinv_core::Problem {
    problem(vec![flat(-1.2, 0.12), flat(1.0, 0.1)], &[0.0, 1.0], 0.1)
}

#[test]
fn follows_a_curved_valley() {
    for points in RULES {
        let done = calibrate(&valley_problem(), rule(points), |t, _| valley(t));
        assert_eq!(done.stop, Some(Convergence::Tolerance));
        done.answer.assert_near(&valley_answer(), 0.1, points);
    }
}

#[test]
fn nonlinearity_is_at_one_posterior_sd_though_the_points_were_drawn_in() {
    let done = calibrate(&valley_problem(), Settings::default(), |t, _| valley(t));
    // One sd of t[0] is 0.1, over which the first residual bends by 10 × 0.1² / 0.1.
    let nonlinearity = done.inversion.fit().unwrap().nonlinearity.unwrap();
    assert!((nonlinearity - 1.0).abs() < 0.05, "{nonlinearity}");
}

#[test]
fn is_about_as_near_the_exact_posterior_as_the_published_iteration() {
    // The outputs' places, the noise sd, the second prior sd, and by quadrature the posterior's
    // means and variances.
    let cases: [(&[f64], f64, f64, [f64; 4]); 4] = [
        (&[0.25, 0.75], 0.1, 1.0, [-2.76948, 104.16768, 0.0110288, 0.0758509]),
        (&[0.25], 0.1, 1.0, [-3.22287, 100.45031, 0.0139961, 1.03881]),
        (&[0.25], 0.1, 10.0, [-0.05434, 109.31596, 1.04483, 0.957985]),
        (&[0.25, 0.75], 1.0, 1.0, [-1.98983, 101.75022, 1.96472, 1.08480]),
    ];
    for (x, noise_sd, prior_sd, exact) in cases {
        let priors = normals(&[0.0, 100.0], &[1.0, prior_sd]);
        let problem = problem(priors, &[27.5, 79.7][..x.len()], noise_sd);
        let error = |answer: &Gaussian| {
            let of = |index: usize| {
                let sd = exact[2 + index].sqrt();
                let spread = answer.covariance[(index, index)].sqrt() - sd;
                (answer.mean[index] - exact[index]).abs().max(spread.abs()) / sd
            };
            of(0).max(of(1))
        };
        let done = calibrate(&problem, Settings::default(), |t, _| elliptic(x, t));
        let theirs = error(&run(&problem, published(), 30, |t| elliptic(x, t)));
        assert_eq!(done.stop, Some(Convergence::Tolerance));
        assert!(error(&done.answer) < theirs + 0.05, "{exact:?}: {}", error(&done.answer));
    }
}

#[test]
fn sigma_points_on_both_sides_of_a_peak_do_not_pass_for_convergence() {
    // The first sigma points miss the peak altogether, and so find no slope.
    let peak = |t: &[f64]| {
        (0..21).map(|x| (-(490.0 + f64::from(x) - t[0]).powi(2) / 18.0).exp()).collect()
    };
    let data: Vec<f64> = peak(&[501.5]);
    let problem = problem(vec![flat(500.0, 500.0)], &data, 0.01);
    let done = calibrate(&problem, Settings::default(), |t, _| peak(t));
    assert!((done.answer.mean[0] - 501.5).abs() < 1e-3, "{:?}", done.answer);
}

#[test]
fn settles_against_a_bound_that_the_data_lie_beyond() {
    for (datum, mean) in [(0.076, -3.181), (0.05, -3.363)] {
        // By quadrature the latent posterior has this mean, and an sd of 0.34.
        let problem = problem(vec![Prior::uniform(0.1, 2.0).unwrap()], &[datum], 0.008);
        let done = calibrate(&problem, Settings::default(), |t, _| t.to_vec());
        let sd = done.answer.covariance[(0, 0)].sqrt();
        assert!(done.stop.is_some(), "{datum}");
        assert!((done.answer.mean[0] - mean).abs() < 0.17, "{:?}", done.answer);
        assert!((sd / 0.34 - 1.0).abs() < 0.3, "{sd}");
    }
}

#[test]
fn a_prior_that_saturates_does_not_pass_for_rounding() {
    // A yield of 0.7 from a first-order reaction, whose prior lies mostly near its lower bound.
    let model = |t: &[f64]| (1..=8).map(|k| t[1] * -(-t[0] * f64::from(k)).exp_m1()).collect();
    let data: Vec<f64> = model(&[0.35, 0.7]);
    let summary = |of_yield| {
        let problem = problem(vec![Prior::lognormal(0.3, 0.2).unwrap(), of_yield], &data, 0.005);
        let done = calibrate(&problem, Settings::default(), |t, _| model(t));
        problem.summarize(&done.inversion.estimate(&problem)).remove(0)
    };
    // The data outweigh any of these priors.
    let expected = summary(Prior::uniform(0.0, 1.0).unwrap());
    for (mean, sd) in [(0.1, 0.22), (0.1, 0.25), (0.05, 0.17), (0.02, 0.11), (0.3, 0.4)] {
        let found = summary(Prior::bounded(mean, sd, 0.0, 1.0).unwrap());
        for index in 0..2 {
            let error = (found.mean[index] - [0.35, 0.7][index]) / expected.sd[index];
            let ratio = found.sd[index] / expected.sd[index];
            assert!(error.abs() < 0.3 && (ratio - 1.0).abs() < 0.1, "{mean} {sd}: {error} {ratio}");
        }
    }
}

#[test]
fn a_change_of_units_changes_nothing() {
    let units = [2.0_f64.powi(-40), 2.0_f64.powi(30)];
    let priors = vec![flat(-1.2 * units[0], 0.12 * units[0]), flat(units[1], 0.1 * units[1])];
    let scaled = calibrate(&problem(priors, &[0.0, 1.0], 0.1), Settings::default(), |t, _| {
        valley(&[t[0] / units[0], t[1] / units[1]])
    });
    let plain = calibrate(&valley_problem(), Settings::default(), |t, _| valley(t));
    assert_eq!(scaled.high_runs, plain.high_runs);
    let mean = scaled.answer.mean.component_div(&DVector::from_row_slice(&units));
    assert!((mean - plain.answer.mean).amax() < 1e-10);
}

#[test]
fn a_checkpoint_after_any_batch_resumes_bit_for_bit() {
    let problem = valley_problem();
    let start = Inversion::new(&problem, Settings::default()).unwrap();
    let (mut unbroken, mut resumed) = (start.clone(), start);
    let mut model = |t: &[f64], _| if t[1] < -1.0 { vec![f64::NAN; 2] } else { valley(t) };
    for _ in 0..25 {
        tell(&mut unbroken, &problem, &mut model).unwrap();
        tell(&mut resumed, &problem, &mut model).unwrap();
        resumed = resumed.stored();
    }
    assert_eq!(unbroken.estimate(&problem), resumed.estimate(&problem));
}

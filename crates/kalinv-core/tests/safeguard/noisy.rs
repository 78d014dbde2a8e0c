//! Models that answer with noise of their own.

use kalinv_core::{Convergence, Prior, Settings};

use crate::driver::{RULES, calibrate, published, rule};
use crate::support::{Gaussian, Linear, normal, problem, run};

/// The linear model with fresh noise at every run, of this share of the observations' sd.
fn noisy(linear: &Linear, share: f64, seed: u64) -> impl FnMut(&[f64]) -> Vec<f64> {
    let mut stream = seed << 32;
    move |t| {
        stream += 1;
        let noise = normal(stream, linear.data.len(), 1) * (share * linear.noise_sd);
        linear.model(t).iter().zip(&noise).map(|(output, noise)| output + noise).collect()
    }
}

/// The worst error of a mean in exact sds, and the worst factor that an sd is off by.
fn errors(answer: &Gaussian, exact: &Gaussian) -> (f64, f64) {
    let sd = exact.covariance.diagonal().map(f64::sqrt);
    let ratios = answer.covariance.diagonal().map(f64::sqrt).component_div(&sd);
    ((&answer.mean - &exact.mean).component_div(&sd).amax(), ratios.max().max(ratios.min().recip()))
}

#[test]
fn stops_at_the_noise_floor_no_further_off_than_the_published_iteration() {
    for (n, m, share) in [(1, 1, 0.5), (2, 10, 1.0), (6, 30, 0.3)] {
        let (mut ours, mut theirs) = (0.0, 0.0);
        for seed in 0..8 {
            let linear = Linear::random(seed, n, m);
            let (problem, exact) = (linear.problem(), linear.posterior());
            let mut model = noisy(&linear, share, seed);
            let done = calibrate(&problem, Settings::default(), |t, _| model(t));
            assert!(done.stop.is_some(), "{n} {seed}");
            assert!(n == 1 || done.stop == Some(Convergence::NoiseFloor), "{n} {seed}");
            let (mean, spread) = errors(&done.answer, &exact);
            assert!(spread < 1.5, "{n} {seed}: {spread}");
            ours += mean;
            theirs += errors(&run(&problem, published(), 30, model), &exact).0;
        }
        assert!(ours < theirs, "{n}: {ours} against {theirs}");
    }
}

#[test]
fn the_noise_of_many_outputs_does_not_pass_for_information() {
    // The noise has a whitened norm of 6, and one posterior sd moves the outputs by 1.
    let linear = Linear::random(5, 4, 400);
    for (points, start_sd) in RULES.into_iter().flat_map(|rule| [(rule, 1.0), (rule, 1e-3)]) {
        let prior = Prior::normal(0.0, 1.0).unwrap().starting_at(None, Some(start_sd)).unwrap();
        let problem = problem(vec![prior; 4], linear.data.as_slice(), linear.noise_sd);
        let mut model = noisy(&linear, 0.3, 1);
        let done = calibrate(&problem, rule(points), |t, _| model(t));
        let (mean, spread) = errors(&done.answer, &linear.posterior());
        assert_eq!(done.stop, Some(Convergence::NoiseFloor), "{points:?} {start_sd}");
        assert!(mean < 0.5 && spread < 1.2, "{points:?} {start_sd}: {mean} {spread}");
        assert!(done.inversion.fit().unwrap().nonlinearity.unwrap() < 0.1);
    }
}

#[test]
fn outputs_printed_to_five_digits_converge() {
    let linear = Linear::over();
    let printed = |value: &f64| format!("{value:.4e}").parse().unwrap();
    let done = calibrate(&linear.problem(), Settings::default(), |t, _| {
        linear.model(t).iter().map(printed).collect()
    });
    assert!(done.stop.is_some());
    done.answer.assert_near(&linear.posterior(), 0.02, "rounded");
}

//! Slopes from a cheap model, misfits from the real one.

use kalinv_core::BiFidelity::{Anchored, Published};
use kalinv_core::{BiFidelity, Convergence, Fidelity, Settings, WarningKind};

use crate::driver::{RULES, calibrate, rule};
use crate::nonlinear::{valley, valley_answer, valley_problem};
use crate::support::{Gaussian, Linear, try_run, with};

fn under(scheme: BiFidelity, settings: Settings) -> Settings {
    with(settings, |settings| settings.bi_fidelity = Some(scheme))
}

/// The outputs of a pair of models whose cheap one is the real one scaled, plus 1.
fn pair(outputs: Vec<f64>, fidelity: Fidelity, scale: f64) -> Vec<f64> {
    let cheap = |output: f64| if fidelity == Fidelity::Low { scale * output + 1.0 } else { output };
    outputs.into_iter().map(cheap).collect()
}

#[test]
fn a_constant_gap_costs_nothing() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    for points in RULES {
        let mut high_runs = 0;
        let inversion = try_run(&problem, under(Anchored, rule(points)), 30, |t, fidelity| {
            high_runs += u32::from(fidelity == Fidelity::High);
            pair(linear.model(t), fidelity, 1.0)
        });
        assert_eq!(high_runs, 30);
        Gaussian::of(&inversion.unwrap(), &problem).assert_near(&linear.posterior(), 1e-8, points);
    }
}

#[test]
fn a_constant_gap_costs_nothing_when_cheap_runs_fail() {
    let linear = Linear::over();
    let done = calibrate(&linear.problem(), under(Anchored, Settings::default()), |t, fidelity| {
        if t[0] < -0.6 { vec![f64::NAN; 3] } else { pair(linear.model(t), fidelity, 1.0) }
    });
    assert!(done.batches > 2 && done.high_runs == 2);
    done.answer.assert_near(&linear.posterior(), 1e-8, Anchored);
}

#[test]
fn wrong_slopes_do_not_stall_it() {
    for scale in [0.7, 1.1, 1.5] {
        let settings = under(Anchored, Settings::default());
        let done = calibrate(&valley_problem(), settings, |t, f| pair(valley(t), f, scale));
        assert_eq!(done.stop, Some(Convergence::Tolerance), "{scale}");
        assert!(done.high_runs <= 30, "{scale}: {}", done.high_runs);
        // The residual vanishes at the answer whatever the slopes, which scale its spread.
        let exact = valley_answer();
        let expected = Gaussian { covariance: exact.covariance / (scale * scale), ..exact };
        done.answer.assert_near(&expected, 0.15, scale);
    }
}

#[test]
fn slopes_that_put_an_sd_a_fifth_off_are_warned_of_and_nearly_right_ones_are_not() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    let exact = linear.posterior();
    for scales in
        [[0.6; 2], [0.75; 2], [1.25; 2], [1.4; 2], [1.0, 0.75], [1.4, 1.0], [0.95, 1.05], [1.0; 2]]
    {
        let model = |t: &[f64], fidelity| match fidelity {
            Fidelity::High => linear.model(t),
            Fidelity::Low => linear.model(&[scales[0] * t[0], scales[1] * t[1]]),
        };
        let inversion = try_run(&problem, under(Anchored, Settings::default()), 12, model).unwrap();
        let estimate = inversion.estimate(&problem);
        let is_off = |axis: usize| {
            (estimate.sd()[axis] / exact.covariance[(axis, axis)].sqrt() - 1.0).abs() > 0.15
        };
        let warnings = inversion.warnings(&problem, &estimate, 0.01);
        let is_warned = warnings.iter().any(|warning| warning.kind == WarningKind::LowFidelity);
        assert_eq!(is_warned, is_off(0) || is_off(1), "{scales:?}");
    }
}

#[test]
fn a_cheap_run_never_stands_in_for_a_failed_expensive_one() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    for scheme in [Anchored, Published] {
        let mut high_runs = 0;
        let outcome = try_run(&problem, under(scheme, Settings::default()), 3, |t, fidelity| {
            high_runs += u32::from(fidelity == Fidelity::High);
            let broken = fidelity == Fidelity::High && high_runs > 1;
            if broken { vec![f64::NAN; 3] } else { pair(linear.model(t), fidelity, 1.0) }
        });
        assert!(matches!(outcome, Err(kalinv_core::Error::TooManyFailures(_))), "{scheme:?}");
    }
}

#[test]
fn without_an_anchor_it_is_the_published_iteration() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    let [default, published] = [None, Some(false)].map(|safeguard| {
        let settings = with(under(Published, Settings::default()), |s| s.safeguard = safeguard);
        let inversion = try_run(&problem, settings, 5, |t, f| pair(linear.model(t), f, 1.0));
        Gaussian::of(&inversion.unwrap(), &problem)
    });
    assert_eq!(default, published);
    assert!(default.error(&linear.posterior()) > 0.1);
}

//! The warnings about a collapsed sd and about a model that jumps.

use kalinv_core::{Dynamics, Inversion, MethodName, Problem, Settings, Warning, WarningKind};

use crate::driver::{calibrate, published};
use crate::support::{FILTERS, Linear, normal, normals, problem, settings, with};

fn warning(inversion: &Inversion, problem: &Problem, kind: WarningKind) -> Option<Warning> {
    let warnings = inversion.warnings(problem, &inversion.estimate(problem), 0.01);
    warnings.into_iter().find(|warning| warning.kind == kind)
}

#[test]
fn noise_that_passes_for_information_is_warned_of_whatever_the_method() {
    // The noise has a norm of 14, and a posterior sd moves the outputs by 1.
    let methods = [published(), settings(MethodName::Exki, Dynamics::Posterior)];
    let ensembles = [MethodName::Eki, MethodName::Eaki, MethodName::Etki];
    let others = ensembles.into_iter().chain([MethodName::Uks]);
    for settings in
        methods.into_iter().chain(others.map(|name| with(Settings::default(), |s| s.name = name)))
    {
        for seed in 0..4 {
            let (linear, mut runs) = (Linear::random(seed, 3, 400), seed << 32);
            let (problem, exact) = (linear.problem(), linear.posterior());
            let done = calibrate(&problem, settings.clone(), |t, _| {
                runs += 1;
                linear
                    .model(t)
                    .iter()
                    .zip(&normal(runs, 400, 1))
                    .map(|(y, z)| y + 0.21 * z)
                    .collect()
            });
            let ratio = (done.answer.covariance[(0, 0)] / exact.covariance[(0, 0)]).sqrt();
            let warned = warning(&done.inversion, &problem, WarningKind::Collapsed).is_some();
            assert!(ratio < 0.05 && warned, "{} {seed}: {ratio}", settings.name);
        }
    }
}

#[test]
fn a_right_sd_is_not() {
    for name in FILTERS {
        for dynamics in [Dynamics::Posterior, Dynamics::Transport, Dynamics::Optimize] {
            for (seed, n, m) in [(0, 1, 1), (1, 3, 400), (2, 8, 5), (3, 5, 5000)] {
                let (linear, settings) = (Linear::random(seed, n, m), settings(name, dynamics));
                let done = calibrate(&linear.problem(), settings, |t, _| linear.model(t));
                let found = warning(&done.inversion, &linear.problem(), WarningKind::Collapsed);
                assert_eq!(found, None, "{name} {dynamics:?} {n} {m}");
            }
        }
    }
}

#[test]
fn a_parameter_that_an_ensemble_never_moves_is_named() {
    let members =
        normal(0, 2, 10).map_with_location(|row, _, draw| if row == 0 { draw } else { 0.5 });
    let settings = with(settings(MethodName::Etki, Dynamics::Posterior), |settings| {
        settings.initial_ensemble = Some(members);
    });
    let problem = problem(normals(&[0.0; 2], &[1.0; 2]), &[0.3, 0.2], 0.1);
    let done = calibrate(&problem, settings, |t, _| t.to_vec());
    let found = warning(&done.inversion, &problem, WarningKind::Collapsed).unwrap();
    assert_eq!(found.subjects, ["t[1]"]);
}

#[test]
fn steps_of_many_sds_are_warned_of_and_fine_ones_are_not() {
    let problem = problem(normals(&[0.0], &[1.0]), &[0.537; 100], 0.1);
    // The posterior sd is 0.01.
    for (step, expected) in [(0.2, true), (0.1, true), (0.01, false), (1e-4, false)] {
        let done = calibrate(&problem, Settings::default(), |t, _| {
            vec![(t[0] / step).round() * step; 100]
        });
        let warned = warning(&done.inversion, &problem, WarningKind::NoisyModel).is_some();
        assert_eq!(warned, expected, "{step}");
    }
}

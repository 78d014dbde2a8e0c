//! Settings that are refused, and the key that each refusal names.

use kalinv_core::Dynamics::{Classic, Optimize, Posterior, Transport};
use kalinv_core::MethodName::{Eki, Etki, Exki, Uki};
use kalinv_core::nalgebra::DMatrix;
use kalinv_core::{
    BiFidelity, Dynamics, Error, Inversion, Localization, MethodName, Prefer, Problem, Settings,
    SigmaPoints,
};

use crate::support::*;

#[track_caller]
fn assert_refused(problem: &Problem, settings: Settings, expected_key: &str, phrase: &str) {
    match Inversion::new(problem, settings) {
        Err(Error::Invalid { key, message, .. }) => {
            assert!(key == expected_key && message.contains(phrase), "{key}: {message}");
        }
        other => panic!("{expected_key} was not refused: {:?}", other.err()),
    }
}

fn distance(radius: f64, observations: usize) -> Option<Localization> {
    let (parameters, observations) = (DMatrix::zeros(2, 1), DMatrix::zeros(observations, 1));
    Some(Localization::Distance { radius, parameters, observations })
}

#[test]
fn senseless_settings_are_refused_with_the_reason() {
    type Case = (MethodName, Dynamics, fn(&mut Settings), &'static str, &'static str);
    let cases: [Case; 26] = [
        (Exki, Posterior, |s| s.prefer = Some(Prefer::FewerRounds), "prefer", "for uki"),
        (Uki, Optimize, |s| s.prefer = Some(Prefer::FewerRuns), "prefer", "\"posterior\""),
        (Uki, Posterior, |s| s.members = Some(9), "members", "no use"),
        (Uki, Posterior, |s| s.jacobian = true, "jacobian", "exki"),
        (Uki, Posterior, |s| s.order = Some(2), "order", "pce"),
        (Eki, Posterior, |s| s.sigma_points = Some(SigmaPoints::Simplex), "sigma_points", "uki"),
        (Uki, Posterior, |s| s.alpha = Some(0.5), "alpha", "\"optimize\""),
        (Uki, Posterior, |s| s.adaptive = true, "adaptive", "\"transport\""),
        (Uki, Posterior, |s| s.discrepancy = Some(1.0), "discrepancy", "posterior"),
        (Uki, Optimize, |s| s.step = Some(0.5), "step", "half"),
        (Eki, Posterior, |s| s.inflation = Some(0.1), "inflation", "\"classic\""),
        (Eki, Posterior, |s| s.localization = distance(1.0, 3), "localization", "widens"),
        (Uki, Posterior, |s| s.step = Some(1.0), "step", "below 1"),
        (Uki, Classic, |s| s.step = Some(f64::NAN), "step", "positive"),
        (Uki, Optimize, |s| s.alpha = Some(1.5), "alpha", "from 0 to 1"),
        (Eki, Classic, |s| s.inflation = Some(1.05), "inflation", "at most 1"),
        (Uki, Transport, |s| s.transport_steps = Some(0), "transport_steps", "positive"),
        (Uki, Transport, |s| (s.step, s.adaptive) = (Some(0.1), true), "step", "remove one"),
        (Etki, Posterior, |s| s.members = Some(1), "members", "at least 2"),
        (Etki, Classic, |s| s.localization = distance(0.0, 3), "radius", "positive"),
        (Etki, Classic, |s| s.localization = distance(1.0, 2), "localization", "coordinates"),
        (
            Etki,
            Classic,
            |s| s.initial_ensemble = Some(DMatrix::zeros(2, 5)),
            "initial_ensemble",
            "same",
        ),
        (
            Etki,
            Classic,
            |s| s.initial_ensemble = Some(normal(0, 3, 5)),
            "initial_ensemble",
            "3 values",
        ),
        (Etki, Posterior, |s| s.bi_fidelity = Some(BiFidelity::Published), "anchor", "alone"),
        (Exki, Posterior, |s| s.bi_fidelity = Some(BiFidelity::Published), "anchor", "slope"),
        (
            Exki,
            Posterior,
            |s| (s.jacobian, s.bi_fidelity) = (true, Some(BiFidelity::Anchored)),
            "jacobian",
            "never",
        ),
    ];
    for (name, dynamics, change, key, phrase) in cases {
        for safeguard in [None, Some(false)] {
            let settings =
                with(with(settings(name, dynamics), change), |s| s.safeguard = safeguard);
            assert_refused(&Linear::over().problem(), settings, key, phrase);
        }
    }
}

#[test]
fn transport_must_start_from_a_proper_prior() {
    let moved = normals(&[0.0], &[1.0]).remove(0).starting_at(Some(1.0), None).unwrap();
    for (prior, phrase) in [(flat(1.0, 1.0), "is flat"), (moved, "`start`")] {
        assert_refused(
            &problem(vec![prior], &[0.0], 1.0),
            settings(Uki, Transport),
            "dynamics",
            phrase,
        );
    }
}

#[test]
fn the_largest_batch_is_known_before_it_is_made() {
    let problem = Linear::random(0, 12, 3).problem();
    for (name, runs) in FILTERS.into_iter().zip([25, 13, 60, 26, 26]) {
        let settings = settings(name, Posterior);
        assert_eq!(Inversion::largest_batch(&problem, &settings), runs);
        assert_eq!(Inversion::new(&problem, settings).unwrap().ask().len(), runs);
    }
}

#[test]
fn prefer_is_refused_where_step_control_is_turned_off() {
    let problem = Linear::over().problem();
    let hasty = with(Settings::default(), |s| s.prefer = Some(Prefer::FewerRounds));
    let published = with(hasty.clone(), |s| s.safeguard = Some(false));
    assert_refused(&problem, published, "prefer", "safeguard = false");
    let unanchored = with(hasty, |s| s.bi_fidelity = Some(BiFidelity::Published));
    assert_refused(&problem, unanchored, "prefer", "anchor = false");
}

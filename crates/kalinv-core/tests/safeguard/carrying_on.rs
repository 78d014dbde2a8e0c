//! Carrying on from a standing alone.

use kalinv_core::{Dynamics, Inversion, MethodName, Problem, Settings, Standing};
use kalinv_stored::Stored;

use crate::driver::{calibrate, published};
use crate::nonlinear::{valley, valley_problem};
use crate::support::{Gaussian, Linear, settings, tell, try_run};

fn stored(inversion: &Inversion, problem: &Problem) -> Standing {
    inversion.standing(problem).stored()
}

#[test]
fn the_default_reaches_the_same_answer_from_any_iteration() {
    let problem = valley_problem();
    let unbroken = calibrate(&problem, Settings::default(), |t, _| valley(t));
    for iterations in 1..unbroken.inversion.iterations() {
        let begun = try_run(&problem, Settings::default(), iterations, |t, _| valley(t)).unwrap();
        let mut carried = Inversion::carry_on(&problem, &stored(&begun, &problem)).unwrap();
        assert_eq!(carried.iterations(), iterations);
        assert_eq!(carried.estimate(&problem), begun.estimate(&problem));
        assert_eq!(carried.fit(), begun.fit());
        while carried.converged(0.01).is_none() {
            tell(&mut carried, &problem, &mut |t, _| valley(t)).unwrap();
            assert!(carried.iterations() < 40);
        }
        Gaussian::of(&carried, &problem).assert_near(&unbroken.answer, 0.05, iterations);
    }
}

#[test]
fn the_published_iteration_asks_for_the_very_same_points() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    for settings in [published(), settings(MethodName::Exki, Dynamics::Optimize)] {
        let begun = try_run(&problem, settings, 3, |t, _| linear.model(t)).unwrap();
        let carried = Inversion::carry_on(&problem, &stored(&begun, &problem)).unwrap();
        assert_eq!(crate::support::points(&carried), crate::support::points(&begun));
    }
}

#[test]
fn a_method_that_remembers_more_than_its_estimate_declines() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    for settings in [
        settings(MethodName::Uki, Dynamics::Transport),
        settings(MethodName::Eaki, Dynamics::Posterior),
    ] {
        let begun = try_run(&problem, settings, 2, |t, _| linear.model(t)).unwrap();
        let standing = stored(&begun, &problem);
        assert!(Inversion::carry_on(&problem, &standing).is_none());
        let warnings = begun.warnings(&problem, &begun.estimate(&problem), 0.01);
        assert_eq!(standing.warnings(&problem, 0.01), warnings);
    }
}

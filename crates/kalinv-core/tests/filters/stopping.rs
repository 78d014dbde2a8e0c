//! When a filter says that it is done, and what its spread then means.

use kalinv_core::nalgebra::DVector;
use kalinv_core::{
    Convergence, Dynamics, Inversion, MethodName, Problem, Settings, SigmaPoints, Spread,
    WarningKind,
};

use crate::support::*;

fn until_converged(
    problem: &Problem,
    settings: Settings,
    tolerance: f64,
    mut model: impl FnMut(&[f64]) -> Vec<f64>,
) -> (Inversion, Option<Convergence>) {
    let mut inversion = Inversion::new(problem, settings).unwrap();
    while inversion.iterations() < 200 && inversion.converged(tolerance).is_none() {
        tell(&mut inversion, problem, &mut |t, _| model(t)).unwrap();
    }
    let reason = inversion.converged(tolerance);
    (inversion, reason)
}

#[test]
fn the_tolerance_bounds_the_error_whatever_the_step() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    for (name, step) in
        DETERMINISTIC.into_iter().flat_map(|name| [0.1, 0.5, 0.9].map(|step| (name, step)))
    {
        let settings = with(settings(name, Dynamics::Posterior), |s| s.step = Some(step));
        let (inversion, reason) = until_converged(&problem, settings, 1e-3, |t| linear.model(t));
        assert_eq!(reason, Some(Convergence::Tolerance));
        // A variance's relative error is twice its sd's.
        Gaussian::of(&inversion, &problem).assert_near(&linear.posterior(), 2.1e-3, (name, step));
    }
}

#[test]
fn eki_stops_at_its_noise_floor() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    for seed in 0..20 {
        let settings = with(settings(MethodName::Eki, Dynamics::Posterior), |s| s.seed = seed);
        let (inversion, reason) = until_converged(&problem, settings, 0.01, |t| linear.model(t));
        assert_eq!(reason, Some(Convergence::NoiseFloor));
        assert!(inversion.iterations() <= 20, "seed {seed}: {}", inversion.iterations());
        Gaussian::of(&inversion, &problem).assert_near(
            &linear.posterior(),
            4.0 * (2.0_f64 / 50.0).sqrt(),
            seed,
        );
    }
}

#[test]
fn a_noisy_model_stops_at_its_noise_floor() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    for name in [MethodName::Uki, MethodName::Eaki] {
        let mut runs = 0;
        let (inversion, reason) =
            until_converged(&problem, settings(name, Dynamics::Posterior), 1e-3, |t| {
                runs += 1;
                linear
                    .model(t)
                    .iter()
                    .zip(&normal(runs, 3, 1))
                    .map(|(y, noise)| y + 0.02 * noise)
                    .collect()
            });
        assert!(reason == Some(Convergence::NoiseFloor) && inversion.iterations() <= 30, "{name}");
    }
}

#[test]
fn transport_completes_and_never_stops_early() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    type Pace = (fn(&mut Settings), std::ops::RangeInclusive<u64>);
    let paces: [Pace; 5] = [
        (|s| s.transport_steps = Some(49), 49..=49),
        (|s| s.step = Some(0.3), 4..=4),
        (|s| s.step = Some(0.1), 10..=10),
        (|s| s.adaptive = true, 5..=20),
        (|s| (s.adaptive, s.transport_steps) = (true, Some(3)), 3..=3),
    ];
    for name in DETERMINISTIC {
        for (pace, steps) in paces.clone() {
            let settings = with(settings(name, Dynamics::Transport), pace);
            let begun = try_run(&problem, settings.clone(), 2, |t, _| linear.model(t)).unwrap();
            assert_eq!(begun.estimate(&problem).spread, Spread::Tempered);

            let (inversion, reason) =
                until_converged(&problem, settings, 10.0, |t| linear.model(t));
            assert_eq!(reason, Some(Convergence::Complete));
            assert!(steps.contains(&inversion.iterations()), "{name}: {}", inversion.iterations());
            assert_eq!(inversion.estimate(&problem).spread, Spread::Posterior);
            Gaussian::of(&inversion, &problem).assert_near(&linear.posterior(), 1e-8, name);
        }
    }
}

#[test]
fn the_discrepancy_principle_stops_at_the_first_mean_that_fits() {
    let linear = Linear::random(0, 5, 20);
    let problem = linear.problem();
    let misfit = |mean: DVector<f64>| {
        ((&linear.matrix * mean - &linear.data) / 0.3).norm() / 20.0_f64.sqrt()
    };
    for name in DETERMINISTIC {
        let plain = with(settings(name, Dynamics::Classic), |s| s.step = Some(0.001));
        let settings = with(plain.clone(), |s| s.discrepancy = Some(1.5));
        let (inversion, reason) = until_converged(&problem, settings, 0.0, |t| linear.model(t));
        assert_eq!(reason, Some(Convergence::Discrepancy));
        let estimate = inversion.estimate(&problem);
        assert_eq!(estimate.spread, Spread::Search);
        assert!(misfit(estimate.mean) <= 1.5);
        assert!(misfit(linear.run(plain, inversion.iterations() - 2).mean) > 1.5);
    }
}

#[test]
fn the_safeguard_saves_ensembles_that_overshoot() {
    // Exponentials, whose first step from the prior lands far up the slope.
    let truth = [2.0, 1.0, 1.5, 0.5, 0.0];
    let model = |t: &[f64]| t.iter().map(|t| (2.0 * t).exp()).collect::<Vec<f64>>();
    let problem = problem(normals(&[0.0; 5], &[1.0; 5]), &model(&truth), 0.1);
    let solved = |name, safeguard| {
        let solves = |&seed: &u64| {
            let settings = with(settings(name, Dynamics::Posterior), |s| {
                (s.seed, s.safeguard, s.members) = (seed, Some(safeguard), Some(20));
            });
            try_run(&problem, settings, 15, |t, _| model(t)).is_ok_and(|inversion| {
                let (mean, sd) =
                    (inversion.estimate(&problem).mean, |t: f64| 0.05 / (2.0 * t).exp());
                mean.iter().zip(truth).all(|(mean, truth)| (mean - truth).abs() < sd(truth))
            })
        };
        (0..20).filter(solves).count()
    };
    let counts = ENSEMBLES.map(|name| (solved(name, false), solved(name, true)));
    println!("solved of 20, without and with the safeguard: {counts:?}");
    assert!(counts.iter().all(|(without, with)| with > without), "{counts:?}");
}

#[test]
fn a_search_that_is_still_widening_is_not_at_a_noise_floor() {
    let problem = problem(vec![flat(0.0, 0.005)], &[0.0], 1.0);
    let settings = with(settings(MethodName::Uki, Dynamics::Posterior), |s| s.step = Some(0.85));
    let (inversion, reason) = until_converged(&problem, settings, 1e-6, <[f64]>::to_vec);
    assert_eq!(reason, Some(Convergence::Tolerance));
    Gaussian::of(&inversion, &problem).assert_near(&Gaussian::new(&[0.0], &[1.0]), 1e-5, "uki");
}

fn has_high_misfit(inversion: &Inversion, problem: &Problem) -> bool {
    let warnings = inversion.warnings(problem, &inversion.estimate(problem), 0.01);
    warnings.iter().any(|warning| warning.kind == WarningKind::MisfitHigh)
}

#[test]
fn a_method_that_has_taken_all_its_steps_gives_the_fit_at_its_answer() {
    let linear = Linear::random(3, 4, 30);
    let (problem, transport) = (linear.problem(), |name| settings(name, Dynamics::Transport));
    let mut cases = FILTERS.map(transport).to_vec();
    cases.push(with(transport(MethodName::Uki), |s| s.sigma_points = Some(SigmaPoints::Simplex)));
    cases.extend([3, 5].map(|k| with(transport(MethodName::Etki), |s| s.members = Some(k))));
    let in_steps =
        |steps| cases.iter().map(move |s| with(s.clone(), |s| s.transport_steps = steps));
    let pce = with(Settings::default(), |s| (s.name, s.order) = (MethodName::Pce, Some(2)));
    for settings in in_steps(Some(1)).chain(in_steps(Some(3))).chain([pce]) {
        let (inversion, reason) =
            until_converged(&problem, settings.clone(), 0.01, |t| linear.model(t));
        assert_eq!(reason, Some(Convergence::Complete));
        let mean = inversion.estimate(&problem).mean;
        let expected = (&linear.matrix * mean - &linear.data) / linear.noise_sd;
        let error = (&inversion.fit().unwrap().residual - expected).amax();
        assert!(error < 1e-8, "{settings:?}: {error:e}");
        // Three members cannot span four parameters, and their misfit is real.
        assert_eq!(has_high_misfit(&inversion, &problem), settings.members == Some(3));
    }
}

#[test]
fn bends_that_move_no_parameter_do_not_hide_a_misfit() {
    // No t gives (0, 20), but a combination of the members' outputs does.
    let problem = problem(normals(&[0.0], &[1.0]), &[0.0, 20.0], 0.1);
    for name in FILTERS {
        let settings = with(settings(name, Dynamics::Transport), |s| s.transport_steps = Some(1));
        let (inversion, _) = until_converged(&problem, settings, 0.01, |t| vec![t[0], t[0].cos()]);
        assert!(inversion.fit().unwrap().residual[1] < -150.0, "{name}");
        assert!(has_high_misfit(&inversion, &problem), "{name}");
    }
}

//! Running an inversion to its own stop, and counting what that costs.

use kalinv_core::{Convergence, Fidelity, Inversion, Prefer, Problem, Settings, SigmaPoints};

use crate::support::{Gaussian, tell, with};

pub const RULES: [SigmaPoints; 2] = [SigmaPoints::Symmetric, SigmaPoints::Simplex];

pub fn rule(rule: SigmaPoints) -> Settings {
    with(Settings::default(), |settings| settings.sigma_points = Some(rule))
}

pub fn published() -> Settings {
    with(Settings::default(), |settings| settings.safeguard = Some(false))
}

pub fn fewer_rounds() -> Settings {
    with(Settings::default(), |settings| settings.prefer = Some(Prefer::FewerRounds))
}

/// The outputs, or those of a failed run.
pub fn unless(fails: bool, outputs: Vec<f64>) -> Vec<f64> {
    if fails { vec![f64::NAN; outputs.len()] } else { outputs }
}

pub struct Finished {
    pub inversion: Inversion,
    pub answer: Gaussian,
    pub stop: Option<Convergence>,
    pub batches: u64,
    pub high_runs: u64,
}

/// With the users' defaults: a tolerance of 0.01 and at most 30 iterations.
#[track_caller]
pub fn calibrate(
    problem: &Problem,
    settings: Settings,
    mut model: impl FnMut(&[f64], Fidelity) -> Vec<f64>,
) -> Finished {
    let mut inversion = Inversion::new(problem, settings).unwrap();
    let (mut batches, mut high_runs) = (0, 0);
    while inversion.iterations() < 30 && inversion.converged(0.01).is_none() {
        let mut counted = |point: &[f64], fidelity| {
            high_runs += u64::from(fidelity == Fidelity::High);
            model(point, fidelity)
        };
        tell(&mut inversion, problem, &mut counted).unwrap();
        batches += 1;
    }
    let (answer, stop) = (Gaussian::of(&inversion, problem), inversion.converged(0.01));
    Finished { inversion, answer, stop, batches, high_runs }
}

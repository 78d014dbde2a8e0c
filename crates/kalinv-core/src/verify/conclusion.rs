//! Samples the regions' emulators at length, for the verdict.

use nalgebra::DMatrix;
use rand_chacha::ChaCha8Rng;

use super::accuracy::Accuracy;
use super::frame::Frame;
use super::outcome::{Obstacle, Verification};
use super::region::{PARTICLES, Study};
use super::verdict::{Claim, Samples, judge};
use super::weights::normalized;
use crate::likelihood::Conditional;
use crate::random::standard_normal;
use crate::{EstimatedNoise, Mode, Problem};

/// Noise values are integrated at some of the samples: fewer for long outputs, which pin them anyway.
const NOISE_DEPARTURES: usize = 500_000;
const NOISE_SAMPLES: [usize; 2] = [8, 4000];

pub(super) fn conclude(
    problem: &Problem,
    claim: &Claim,
    studies: &[Study],
    accuracy: Option<Accuracy>,
    mut obstacle: Option<Obstacle>,
    rng: &mut ChaCha8Rng,
) -> Verification {
    let (mut parts, mut log_evidences) = (Vec::new(), Vec::new());
    for study in studies {
        let Some(predictor) = study.emulator.predictor(&|_| true) else { continue };
        let (samples, has_mixed) = study.sample(&predictor, rng);
        obstacle = obstacle.or((!has_mixed).then_some(Obstacle::HardToSample));
        let count =
            (NOISE_DEPARTURES / problem.observed()).clamp(NOISE_SAMPLES[0], NOISE_SAMPLES[1]);
        let last = samples.points.columns(samples.points.ncols() - count, count).into_owned();
        let conditionals: Vec<Conditional> = match claim.noise.is_empty() {
            true => Vec::new(),
            false => predictor
                .departures(&last)
                .map(|own| Conditional::new(problem, own.column(0)))
                .collect(),
        };
        log_evidences.push(samples.log_evidence);
        parts.push((study.frame.latent(&samples.points), conditionals, study.emulator.misfit()));
    }
    let mut shares = normalized(&log_evidences, 1.0);
    let dimension = problem.dimension();
    if parts.is_empty() {
        // With no emulator, nothing is known but the estimate.
        parts.push((
            claim.frame.latent(&standard_normal(rng, dimension, PARTICLES)),
            Vec::new(),
            f64::NAN,
        ));
        (shares, obstacle) = (vec![1.0], obstacle.or(Some(Obstacle::TooFewRuns)));
    }

    let weighted = || parts.iter().zip(shares.iter().copied());
    let each =
        |latent: &DMatrix<f64>, share: f64| vec![share / latent.ncols() as f64; latent.ncols()];
    let weights: Vec<f64> = weighted().flat_map(|(part, share)| each(&part.0, share)).collect();
    let conditionals =
        weighted().flat_map(|(part, share)| part.1.iter().map(move |own| (share, own)));
    let samples = Samples {
        latent: DMatrix::from_iterator(
            dimension,
            weights.len(),
            parts.iter().flat_map(|part| part.0.iter().copied()),
        ),
        weights,
        groups: PARTICLES,
        of_estimate: None,
        error: accuracy.map_or(f64::INFINITY, |accuracy| accuracy.error),
        noise: EstimatedNoise::all(problem, &Conditional::average(conditionals)),
    };
    let mut found = judge(problem, claim, samples, obstacle);
    found.pareto_k = accuracy.and_then(|accuracy| accuracy.pareto_k);
    found.emulator_error = accuracy.and_then(|accuracy| accuracy.miss);
    if parts.len() > 1 {
        let mode = |((latent, _, misfit), weight): (&(DMatrix<f64>, _, f64), f64)| {
            let Frame { mean, root } = Frame::of_samples(latent, &each(latent, 1.0))?;
            Some(Mode { weight, mean, factor: root, misfit: *misfit, searches: 0 })
        };
        found.modes = weighted().filter_map(mode).collect();
        found.modes.sort_by(|left, right| right.weight.total_cmp(&left.weight));
    }
    found
}

use nalgebra::DMatrix;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::transform::Transform;
use crate::{Error, Estimate, Noise, Observation, Parameter, Prior, Problem, Spread, Summary};

const INF: f64 = f64::INFINITY;

/// Rows end with a semicolon.
macro_rules! matrix {
    ($($($entry:expr),+);+) => {{
        let rows = [$([$($entry),+]),+];
        nalgebra::DMatrix::<f64>::from_row_slice(rows.len(), rows[0].len(), rows.as_flattened())
    }};
}
pub(crate) use matrix;

pub(super) fn problem_of(parameter: Parameter) -> Problem {
    let data = Observation::new("y", vec![0.0], Noise::Sd(vec![1.0])).unwrap();
    Problem::new(vec![parameter], vec![data]).unwrap()
}

pub(crate) fn refusal<T>(result: Result<T, Error>) -> (&'static str, String) {
    match result.err() {
        Some(Error::Invalid { key, message }) => (key, message),
        other => panic!("expected a refusal, found {other:?}"),
    }
}

fn prior_summary(prior: Prior) -> Summary {
    let estimate = Estimate::gaussian(
        vec![prior.latent.mean].into(),
        matrix![prior.latent.sd],
        Spread::Posterior,
    );
    problem_of(Parameter::scalar("x", prior)).summarize(&estimate).remove(0)
}

/// By the midpoint rule on a grid far finer than the map's turn.
fn brute_moments(transform: Transform, mean: f64, sd: f64) -> (f64, f64) {
    let step = 0.02 / sd.max(1.0);
    let nodes = (20.0 / step) as i32;
    let values: Vec<(f64, f64)> = (-nodes..nodes)
        .map(|node| (f64::from(node) + 0.5) * step)
        .map(|t| (transform.physical(mean + sd * t), (-0.5 * t * t).exp()))
        .collect();
    let total: f64 = values.iter().map(|(_, weight)| weight).sum();
    let mean = values.iter().map(|(value, weight)| value * weight).sum::<f64>() / total;
    let squares = values.iter().map(|(value, weight)| (value - mean).powi(2) * weight);
    (mean, (squares.sum::<f64>() / total).sqrt())
}

fn assert_matched(mean: f64, sd: f64, lower: f64, upper: f64) {
    let prior = Prior::bounded(mean, sd, lower, upper).unwrap();
    let found = brute_moments(prior.transform, prior.latent.mean, prior.latent.sd);
    assert!((found.0 - mean).abs() < 1e-6 * sd, "{prior}: {found:?}");
    assert!((found.1 - sd).abs() < 1e-6 * sd, "{prior}: {found:?}");
}

#[test]
fn bounded_priors_have_their_moments_at_any_scale() {
    assert_matched(1.8e-4, 6e-5, 0.0, 1e-3);
    assert_matched(1e-12, 3e-12, 0.0, 1.0);
    assert_matched(1e9, 1e8, 0.0, 1e30);
    assert_matched(0.5, 0.46, 0.0, 1.0);
    assert_matched(0.5, 1e-7, 0.0, 1.0);
    assert_matched(0.999, 0.02, 0.0, 1.0);
    assert_matched(3.0, 5.0, 1.0, INF);
    assert_matched(-3e-100, 1e-100, -INF, 0.0);
}

#[test]
fn summaries_agree_with_closed_forms() {
    let uniform = prior_summary(Prior::uniform(90.0, 110.0).unwrap());
    assert!((uniform.mean[0] - 100.0).abs() < 1e-10);
    assert!((uniform.sd[0] - 20.0 / 12_f64.sqrt()).abs() < 1e-10);
    assert!((uniform.quantiles[0][0] - 90.5).abs() < 1e-10);

    let (lower, upper, span) = (1e-6, 1e2, 1e8_f64.ln());
    let log = prior_summary(Prior::loguniform(lower, upper).unwrap());
    let mean = (upper - lower) / span;
    let sd = ((upper * upper - lower * lower) / (2.0 * span) - mean * mean).sqrt();
    assert!((log.mean[0] / mean - 1.0).abs() < 1e-7 && (log.sd[0] / sd - 1.0).abs() < 1e-6);
    assert!((log.quantiles[1][0] / 1e-2 - 1.0).abs() < 1e-12);

    let lognormal = prior_summary(Prior::lognormal(2.0, 3.0).unwrap());
    assert!((lognormal.mean[0] - 2.0).abs() < 1e-12 && (lognormal.sd[0] - 3.0).abs() < 1e-12);
    assert!((lognormal.estimate[0] - 4.0 / 13_f64.sqrt()).abs() < 1e-12);

    let normal = prior_summary(Prior::normal(1e-200, 2e-200).unwrap());
    assert!((normal.quantiles[2][0] / 1e-200 - (1.0 + 2.0 * 1.959963984540054)).abs() < 1e-12);
}

#[test]
fn weighted_samples_are_summarized_in_the_models_units() {
    let problem =
        problem_of(Parameter::scalar("x", Prior::latent_normal(0.0, 1.0, 0.0, INF).unwrap()));
    let samples = DMatrix::from_row_slice(1, 4, &[4.0, 1.0, 1e9, 2.0].map(f64::ln));
    let summary = &problem.summarize_weighted(&samples, &[0.25, 0.25, 0.0, 0.5])[0];
    assert!((summary.mean[0] - 2.25).abs() < 1e-12);
    assert!((summary.sd[0] - (1.1875_f64 / 0.625).sqrt()).abs() < 1e-12);
    for (found, expected) in summary.quantiles.iter().zip([1.0, 2.0, 4.0]) {
        assert!((found[0] - expected).abs() < 1e-12);
    }
}

#[test]
fn a_start_is_in_the_models_units() {
    let flat = problem_of(Parameter::scalar("x", Prior::flat(-30.0, None, -INF, INF).unwrap()));
    assert_eq!((flat.start(), flat.prior().start_sd[0]), (&[-30.0][..], 3.0));
    assert!(flat.prior().flat[0]);

    let prior = Prior::uniform(0.0, 10.0).unwrap().starting_at(Some(7.0), Some(0.01)).unwrap();
    let (mean, sd) = prior.transform.moments(prior.start.mean, prior.start.sd);
    assert!((mean - 7.0).abs() < 1e-4 && (sd - 0.01).abs() < 1e-6);
    assert_eq!(prior.quantile(0.5), Some(5.0));
}

#[test]
fn a_prior_that_piles_up_on_its_bounds_is_refused_with_an_sd_that_works() {
    for (mean, lower, upper) in
        [(0.5, 0.0, 1.0), (0.02, 0.0, 1.0), (7e8, -1e9, 1e9), (0.3, 0.1, 0.7)]
    {
        let limit = f64::sqrt((mean - lower) * (upper - mean));
        for share in [1.0 + 1e-15, 1.0, 1.0 - 1e-15, 0.999, 0.95] {
            let (key, message) = refusal(Prior::bounded(mean, share * limit, lower, upper));
            let advice = message.split("under ").nth(1).unwrap().split(',').next().unwrap();
            assert_eq!(key, "sd");
            assert_matched(mean, 0.9999 * advice.parse::<f64>().unwrap(), lower, upper);
        }
    }
}

#[test]
fn nonsense_is_refused_by_its_key() {
    let (key, message) = refusal(Prior::bounded(0.2, 0.5, 0.0, 1.0));
    assert!(key == "sd" && message.contains("below 0.4"), "{message}");
    for sd in [0.0, -1.0, INF, f64::NAN] {
        assert_eq!(refusal(Prior::normal(0.0, sd)).0, "sd");
    }
    assert_eq!(refusal(Prior::bounded(0.0, 1.0, -1e30, 1e30)).0, "sd");
    assert_eq!(refusal(Prior::bounded(1.0, 0.1, 0.0, 1.0)).0, "mean");
    assert_eq!(refusal(Prior::lognormal(-2.0, 1.0)).0, "mean");
    assert_eq!(refusal(Prior::uniform(1.0, 1.0)).0, "lower");
    assert_eq!(refusal(Prior::uniform(0.0, INF)).0, "upper");
    assert_eq!(refusal(Prior::loguniform(0.0, 1.0)).0, "lower");
    assert_eq!(refusal(Prior::flat(0.0, None, 0.0, 1.0)).0, "start");
}

#[test]
fn priors_are_shown_briefly() {
    let shown = |prior: Result<Prior, Error>| prior.unwrap().to_string();
    assert_eq!(shown(Prior::bounded(0.03, 0.02, 0.0, 1.0)), "normal 0.03 ± 0.02 in (0, 1)");
    assert_eq!(shown(Prior::lognormal(1.8e-4, 6e-5)), "lognormal 1.8e-4 ± 6e-5");
    assert_eq!(shown(Prior::flat(1.0, None, 0.0, INF)), "flat above 0");
}

#[test]
fn a_stored_vector_of_equal_priors_is_small() {
    let prior = Prior::lognormal(2.0, 1.0).unwrap();
    let parameter = Parameter::vector("x", vec![prior; 100_000]);
    let bytes = rmp_serde::to_vec_named(&parameter).unwrap();
    assert!(bytes.len() < 1000);
    assert!(rmp_serde::from_slice::<Parameter>(&bytes).unwrap().priors() == parameter.priors());
}

fn transforms() -> impl Strategy<Value = Transform> {
    (0..6_u8, -12.0..9.0, 0.1..3.0).prop_map(|(kind, exponent, decades): (u8, f64, f64)| {
        let (lower, upper) = (10_f64.powf(exponent), 10_f64.powf(exponent + decades));
        match kind {
            0 => Transform::Identity,
            1 => Transform::Above(0.0),
            2 => Transform::Below(0.0),
            3 => Transform::Logistic(-lower, upper),
            4 => Transform::Uniform(lower, upper),
            _ => Transform::LogUniform(lower, upper),
        }
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn transforms_round_trip_and_have_their_slope(transform in transforms(), z in -4.0..4.0_f64) {
        prop_assert!((transform.latent(transform.physical(z)).unwrap() - z).abs() < 1e-8);
        let secant = (transform.physical(z + 1e-4) - transform.physical(z - 1e-4)) / 2e-4;
        prop_assert!((secant / transform.slope(z) - 1.0).abs() < 1e-5);
    }

    #[test]
    fn values_and_moments_stay_inside_the_bounds(
        transform in transforms(),
        z in prop::num::f64::ANY,
        sd in prop::num::f64::POSITIVE | prop::num::f64::ZERO | prop::num::f64::INFINITE,
    ) {
        let (lower, upper) = transform.bounds();
        let (mean, sd) = transform.moments(z, sd.abs());
        prop_assert!([transform.physical(z), mean].iter().all(|&x| lower < x && x < upper));
        prop_assert!(sd.is_finite() && sd >= 0.0);
    }

    #[test]
    fn moments_agree_with_a_fine_grid(
        transform in transforms(),
        mean in -3.0..3.0_f64,
        log_sd in -4.0..3.0_f64,
    ) {
        let sd = if transform.bounds().0.is_finite() && transform.bounds().1.is_finite() {
            log_sd.exp()
        } else {
            log_sd.min(1.0).exp()
        };
        let (found, expected) = (transform.moments(mean, sd), brute_moments(transform, mean, sd));
        prop_assert!((found.0 - expected.0).abs() < 1e-6 * expected.1, "{found:?} {expected:?}");
        prop_assert!((found.1 - expected.1).abs() < 1e-6 * expected.1, "{found:?} {expected:?}");
    }

    #[test]
    fn every_workable_mean_and_sd_is_matched(
        logit in -14.0..14.0_f64,
        share in 0.001..0.75_f64,
        exponent in -12.0..9.0_f64,
    ) {
        let (place, width) = (1.0 / (1.0 + logit.exp()), 10_f64.powf(exponent));
        assert_matched(place * width, share * (place * (1.0 - place)).sqrt() * width, 0.0, width);
    }

    #[test]
    fn no_numbers_make_a_prior_panic(numbers in prop::array::uniform4(prop::num::f64::ANY)) {
        let mut sorted = [numbers[0], numbers[1], numbers[2]];
        sorted.sort_by(f64::total_cmp);
        let ([lower, mean, upper], sd) = (sorted, numbers[3].abs());
        let priors = [
            Prior::bounded(mean, sd, lower, upper),
            Prior::flat(mean, Some(sd), lower, upper),
            Prior::loguniform(lower.abs(), upper).and_then(|p| p.starting_at(Some(mean), None)),
        ];
        for prior in priors.into_iter().flatten() {
            prop_assert!(prior.start.mean.is_finite() && prior.start.sd.is_finite());
        }
    }
}

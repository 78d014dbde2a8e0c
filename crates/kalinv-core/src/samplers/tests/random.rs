//! The samplers that draw random numbers.

use super::support::{Case, Moments, normal, settings};
use crate::MethodName::{self, Cbs, Eks, Pce, Pcn, Rwm, Smc, Stretch, Uks};
use crate::parameters::tests::matrix;
use crate::{Error, Inversion, Prior, Settings, Spread};

const REFERENCE: [MethodName; 4] = [Rwm, Pcn, Stretch, Smc];

/// The data narrow the prior only a few times, which suits `pcn` too.
fn mild() -> (Case, Moments) {
    Case::linear(matrix![0.2, 0.1; 0.0, 0.1], &[0.3, -0.1])
}

/// Runs until the sampler claims this error, and returns the samples that it is then worth.
#[track_caller]
fn sample(case: &Case, name: MethodName, tolerance: f64) -> (crate::Estimate, f64) {
    let mut inversion = Inversion::new(&case.problem, settings(name)).unwrap();
    while inversion.converged(tolerance).is_none() {
        assert!(inversion.iterations() < 200, "{name} is still at {:?}", inversion.change());
        case.batch(&mut inversion).unwrap();
    }
    (inversion.estimate(&case.problem), inversion.change().unwrap().powi(-2))
}

#[test]
fn linear_posteriors_are_within_the_error_that_each_sampler_claims() {
    for name in [Eks, Cbs, Rwm, Pcn, Stretch, Smc] {
        let cases = if name == Pcn { vec![mild()] } else { vec![Case::over(), Case::blur(4, 2)] };
        for (case, exact) in cases {
            let (estimate, samples) = sample(&case, name, 0.05);
            exact.assert_sampled(&estimate, samples, name);
            assert_eq!(estimate.spread, Spread::PosteriorSamples);
            assert_eq!(estimate.chains.is_some(), REFERENCE.contains(&name));
        }
    }
}

#[test]
fn a_small_eks_ensemble_is_not_too_narrow() {
    // Without the correction the variance would be short by the share (n + 1) / J, here 3 / 8.
    let (case, exact) = mild();
    let small = Settings { members: Some(8), step: Some(0.1), ..settings(Eks) };
    let mut inversion = case.run(small, 1).unwrap();
    let mut squares = 0.0;
    let precision = exact.covariance.try_inverse().unwrap();
    for _ in 0..600 {
        case.batch(&mut inversion).unwrap();
        for member in inversion.ask().points.latent.column_iter() {
            let offset = member - &exact.mean;
            squares += offset.dot(&(&precision * &offset)) / (600.0 * 8.0 * 2.0);
        }
    }
    // 16 coordinates over 60 units of time are worth some 500 draws: a standard error of 0.06.
    assert!((squares - 1.0).abs() < 0.2, "{squares}");
}

#[test]
fn reference_samplers_give_the_true_posterior_means_of_pce_section_4() {
    for (data, means) in [([27.5, 79.7], [-2.645, 104.511]), ([23.8, 71.3], [0.326, 94.936])] {
        let case = Case::elliptic(Prior::uniform(90.0, 110.0).unwrap(), data);
        for name in [Rwm, Stretch, Smc] {
            let (estimate, samples) = sample(&case, name, 0.04);
            let summary = &case.problem.summarize(&estimate)[0];
            for ((found, sd), mean) in summary.mean.iter().zip(&summary.sd).zip(means) {
                assert!((found - mean).abs() < 4.0 * sd / samples.sqrt(), "{name}: {found}");
            }
        }
    }
}

#[test]
fn reference_samplers_leave_out_where_the_model_fails() {
    // With data that say nothing, what is left is half of the prior.
    let case = Case::new(vec![normal(0.0, 1.0)], &[0.0], 1.0, |u| (u[0] > 0.0).then(|| vec![0.0]));
    let mean = std::f64::consts::FRAC_2_PI.sqrt();
    let half = Moments { mean: vec![mean].into(), covariance: matrix![1.0 - mean * mean] };
    for name in REFERENCE {
        let (estimate, samples) = sample(&case, name, 0.04);
        half.assert_sampled(&estimate, samples, name);
        assert!(estimate.samples.unwrap().min() > 0.0, "{name}");
    }
}

#[test]
fn ensemble_samplers_survive_failed_members() {
    for name in [Eks, Cbs] {
        let (case, exact) = Case::over();
        // A fifth of all runs fail, wherever they are.
        let case = case.failing_where(|u| u[0].to_bits().is_multiple_of(5));
        let (estimate, samples) = sample(&case, name, 0.06);
        exact.assert_sampled(&estimate, samples, name);
    }
}

#[test]
fn a_first_batch_that_fails_wholly_stops_every_sampler() {
    let case = mild().0.failing_where(|_| true);
    for name in [Eks, Uks, Cbs, Pce, Rwm, Pcn, Stretch, Smc] {
        let mut inversion = Inversion::new(&case.problem, settings(name)).unwrap();
        assert!(matches!(case.batch(&mut inversion), Err(Error::TooManyFailures(_))), "{name}");
    }
}

#[test]
fn a_model_that_stops_working_stops_the_chains() {
    for name in REFERENCE {
        let mut inversion = Inversion::new(&mild().0.problem, settings(name)).unwrap();
        mild().0.batch(&mut inversion).unwrap();
        let broken = mild().0.failing_where(|_| true);
        let error = (0..500).find_map(|_| broken.batch(&mut inversion).err());
        assert!(matches!(error, Some(Error::TooManyFailures(_))), "{name}");
    }
}

#[test]
fn chains_stuck_in_two_modes_never_converge_and_smc_weighs_them() {
    let case = Case::new(vec![normal(0.25, 1.0)], &[1.0], 0.01, |u| Some(vec![u[0] * u[0]]));
    let chains = case.run(settings(Rwm), 12).unwrap();
    assert_eq!(chains.converged(0.5), None);
    assert!(chains.estimate(&case.problem).chains.unwrap().r_hat > 2.0);

    // The modes at ±1 have odds exp(2 × 0.25), so the mean is tanh(0.25), with an sd near 1.
    let (estimate, samples) = sample(&case, Smc, 0.0);
    assert!((estimate.mean[0] - 0.25_f64.tanh()).abs() < 4.0 / samples.sqrt());
}

#[test]
fn smc_is_tempered_until_it_arrives() {
    let case = Case::over().0;
    let early = case.run(settings(Smc), 2).unwrap();
    assert_eq!(early.estimate(&case.problem).spread, Spread::Tempered);
    assert_eq!(early.converged(0.5), None);
}

#[test]
fn a_change_of_units_changes_nothing() {
    let in_units = |units: [f64; 2]| {
        let priors = units.map(|unit| normal(unit, unit)).to_vec();
        Case::new(priors, &[2.5], 0.3, move |u| Some(vec![u[0] / units[0] + u[1] / units[1]]))
    };
    let units = [2_f64.powi(-40), 2_f64.powi(30)];
    for name in [Eks, Uks, Cbs, Pce, Rwm, Pcn, Stretch, Smc] {
        let plain = in_units([1.0, 1.0]).estimate(settings(name), 3);
        let scaled = in_units(units).estimate(settings(name), 3);
        for (index, unit) in units.into_iter().enumerate() {
            assert!((scaled.mean[index] / unit - plain.mean[index]).abs() < 1e-9, "{name}");
            assert!((scaled.sd()[index] / unit - plain.sd()[index]).abs() < 1e-9, "{name}");
        }
    }
}

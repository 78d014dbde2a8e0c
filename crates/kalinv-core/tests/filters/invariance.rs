//! What the answer must not depend on.

use kalinv_core::nalgebra::{DMatrix, DVector};
use kalinv_core::{
    Dynamics, Inversion, Localization, MethodName, Noise, Observation, Parameter, Problem, Settings,
};
use kalinv_stored::Stored;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::support::*;

const ALL_DYNAMICS: [Dynamics; 4] =
    [Dynamics::Posterior, Dynamics::Optimize, Dynamics::Transport, Dynamics::Classic];

/// A mildly nonlinear problem of 3 parameters and 6 observations, in other units and order.
fn answer(settings: Settings, units: &[f64], output_units: &[f64], order: &[usize]) -> Gaussian {
    let linear = Linear::random(settings.seed, 3, 6);
    let restate =
        |values: &[f64]| order.iter().map(|&row| values[row] * output_units[row]).collect();
    let noise = Noise::Sd(restate(&[0.2, 0.3, 0.4, 0.5, 0.6, 0.7]));
    let observation = Observation::new("y", restate(linear.data.as_slice()), noise).unwrap();
    let problem =
        Problem::new(vec![Parameter::vector("t", normals(units, units))], vec![observation])
            .unwrap();
    let found = run(&problem, settings, 4, |t| {
        let t: Vec<f64> =
            t.iter().zip(units).map(|(t, unit)| t / unit + (t / unit).sin() / 4.0).collect();
        restate(&linear.model(&t))
    });
    let back = DMatrix::from_diagonal(&DVector::from_column_slice(units).map(f64::recip));
    Gaussian { mean: &back * found.mean, covariance: &back * found.covariance * &back }
}

fn units(count: usize) -> impl Strategy<Value = Vec<f64>> {
    prop::collection::vec((-12.0..12.0).prop_map(|power| 10.0_f64.powf(power)), count)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 8,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn units_and_the_order_of_observations_do_not_matter(
        seed in 0..1000_u64,
        parameter_units in units(3),
        output_units in units(6),
        order in Just((0..6).collect::<Vec<usize>>()).prop_shuffle(),
    ) {
        let unchanged: Vec<usize> = (0..6).collect();
        for (name, dynamics) in FILTERS.into_iter().flat_map(|name| ALL_DYNAMICS.map(|d| (name, d))) {
            let settings = with(settings(name, dynamics), |s| s.seed = seed);
            // In another order, the observations would get each other's random perturbations.
            let order = if name == MethodName::Eki { &unchanged } else { &order };
            let plain = answer(settings.clone(), &[1.0; 3], &[1.0; 6], &unchanged);
            let error = answer(settings, &parameter_units, &output_units, order).error(&plain);
            prop_assert!(error < 1e-8, "{name} under {dynamics:?}: {error:e}");
        }
    }
}

#[test]
fn the_thread_count_does_not_change_a_bit() {
    // Large enough for the Gram matrix, the QR and the products to be split into tasks.
    let (n, m) = (20, 40_000);
    let data: Vec<f64> = (0..m).map(|row| (row % 7) as f64).collect();
    for (name, noise_sd) in [(MethodName::Uki, 1.0), (MethodName::Etki, 1e-4)] {
        let problem = problem(normals(&vec![0.0; n], &vec![1.0; n]), &data, noise_sd);
        let on = |threads| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let model = |t: &[f64]| t.repeat(m / n);
            pool.install(|| run(&problem, settings(name, Dynamics::Posterior), 1, model))
        };
        assert_eq!(on(1), on(3), "{name}");
    }
}

#[test]
fn a_checkpoint_after_every_batch_does_not_change_a_bit() {
    let (linear, problem) = (Linear::over(), Linear::over().problem());
    let searching = with(settings(MethodName::Eki, Dynamics::Classic), |s| {
        (s.inflation, s.randomized_search) = (Some(0.01), Some(0.1));
        s.localization = Some(Localization::Correlation);
    });
    let all =
        FILTERS.into_iter().flat_map(|name| ALL_DYNAMICS.map(|dynamics| settings(name, dynamics)));
    for settings in all.chain([searching]) {
        let finish = |checkpoints: bool| {
            let (mut inversion, mut runs) =
                (Inversion::new(&problem, settings.clone()).unwrap(), 0);
            while inversion.iterations() < 5 {
                let mut model = |t: &[f64], _| {
                    runs += 1;
                    if runs % 6 == 0 { vec![f64::NAN; 3] } else { linear.model(t) }
                };
                tell(&mut inversion, &problem, &mut model).unwrap();
                if checkpoints {
                    inversion = inversion.stored();
                }
            }
            inversion.estimate(&problem)
        };
        assert_eq!(finish(true), finish(false));
    }
}

#[test]
fn a_checkpoint_after_every_batch_changes_no_sampler() {
    use MethodName::{Cbs, Eks, Pce, Pcn, Rwm, Smc, Stretch, Uks};
    let problem = problem(normals(&[0.0; 2], &[1.0; 2]), &[0.3, -0.1], 0.1);
    let mut model = |t: &[f64], _| {
        if t[0] > 1.5 { vec![f64::NAN; 2] } else { vec![0.2 * t[0] + 0.1 * t[1], 0.1 * t[1]] }
    };
    for name in [Eks, Uks, Cbs, Pce, Rwm, Pcn, Stretch, Smc] {
        let settings = with(Settings::default(), |s| (s.name, s.seed) = (name, 1));
        let mut finish = |checkpoints: bool| {
            let mut inversion = Inversion::new(&problem, settings.clone()).unwrap();
            while inversion.iterations() < 2 && inversion.converged(0.0).is_none() {
                let (iterations, before) = (inversion.iterations(), inversion.estimate(&problem));
                tell(&mut inversion, &problem, &mut model).unwrap();
                if checkpoints {
                    inversion = inversion.stored();
                }
                assert!(
                    inversion.iterations() > iterations || inversion.estimate(&problem) == before
                );
            }
            inversion.estimate(&problem)
        };
        assert!(finish(true) == finish(false), "{name}");
    }
}

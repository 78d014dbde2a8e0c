//! Outputs that are reduced block by block, by the Gram matrix or by QR.

use kalinv_core::{Dynamics, Inversion, MethodName, Noise, Observation, Parameter, Problem};
use nalgebra::{DMatrix, DVector};

use crate::support::{Gaussian, Linear, normals, points, settings, tell, with};

/// The first of `steps` of `etki`, with the members that it ran.
fn first_step(problem: &Problem, linear: &Linear, steps: u64) -> (Inversion, DMatrix<f64>) {
    let settings = with(settings(MethodName::Etki, Dynamics::Transport), |settings| {
        (settings.members, settings.transport_steps) = (Some(70), Some(steps));
    });
    let mut inversion = Inversion::new(problem, settings).unwrap();
    let members = points(&inversion);
    tell(&mut inversion, problem, &mut |t, _| linear.model(t)).unwrap();
    (inversion, members)
}

#[test]
fn a_linear_model_gets_the_kalman_update_however_precise_the_data() {
    for noise_sd in [30.0, 1.0, 1e-2, 1e-5] {
        let linear = Linear { noise_sd, ..Linear::random(0, 4, 6000) };
        let (inversion, members) = first_step(&linear.problem(), &linear, 1);
        let (prior, weight) = (Gaussian::of_members(&members), noise_sd.powi(-2));
        let precision = prior.covariance.try_inverse().unwrap();
        let covariance =
            (&precision + linear.matrix.tr_mul(&linear.matrix) * weight).try_inverse().unwrap();
        let pull = precision * prior.mean + linear.matrix.tr_mul(&linear.data) * weight;
        let exact = Gaussian { mean: &covariance * pull, covariance };
        Gaussian::of(&inversion, &linear.problem()).assert_near(&exact, 1e-6, noise_sd);
    }
}

#[test]
fn the_fit_has_the_members_mean_and_spread_under_any_noise() {
    let (m, half) = (1200, 600);
    let linear = Linear::random(1, 4, m);
    let correlated = DMatrix::from_fn(half, half, |i, j| 4.0 * 0.5_f64.powi(i.abs_diff(j) as i32));
    for second in [Noise::Sd(vec![2.0]), Noise::Covariance(correlated)] {
        let (early, late) = linear.data.as_slice().split_at(half);
        let observations = vec![
            Observation::new("early", early.to_vec(), Noise::Sd(vec![0.5])).unwrap(),
            Observation::new("late", late.to_vec(), second).unwrap(),
        ];
        let parameter = Parameter::vector("t", normals(&[0.0; 4], &[1.0; 4]));
        let problem = Problem::new(vec![parameter], observations).unwrap();
        let (inversion, members) = first_step(&problem, &linear, 2);

        let (fit, outputs) = (inversion.fit().unwrap(), &linear.matrix * members);
        let sd = outputs.column_variance().map(|variance| (variance * 70.0 / 69.0).sqrt());
        assert!((fit.output_sd.as_ref().unwrap() - sd).amax() < 1e-10);
        assert!((DVector::from_vec(problem.fitted(fit)) - outputs.column_mean()).amax() < 1e-10);
    }
}

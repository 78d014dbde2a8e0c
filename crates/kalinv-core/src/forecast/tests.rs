//! Forecasts against closed forms, from the runs of real inversions.

use nalgebra::{DMatrix, DVector};

use crate::{
    Doubt, Estimate, Forecast, Forecaster, Inversion, MethodName, Mode, Noise, Observation,
    Parameter, Prior, Problem, Settings, Spread,
};

/// An inversion at its end, with the latent point of every run, the latest first.
struct Solved {
    problem: Problem,
    inversion: Inversion,
    points: DMatrix<f64>,
    model: fn(&[f64]) -> Vec<f64>,
}

impl Solved {
    fn new(problem: Problem, name: MethodName, model: fn(&[f64]) -> Vec<f64>) -> Self {
        let mut inversion =
            Inversion::new(&problem, Settings { name, ..Settings::default() }).unwrap();
        let mut points = Vec::new();
        while inversion.iterations() < 30 && inversion.converged(0.01).is_none() {
            let (batch, mut outcomes) = (inversion.ask(), inversion.ask().outcomes(&problem));
            for run in 0..batch.len() {
                outcomes
                    .record(&problem, run, &model(&problem.physical(batch.point(run))))
                    .unwrap();
                points.push(DVector::from_column_slice(batch.point(run)));
            }
            inversion.tell(&problem, outcomes).unwrap();
        }
        points.reverse();
        Self { problem, inversion, points: DMatrix::from_columns(&points), model }
    }

    /// a = 1 and a + b = 2, each within 0.1.
    fn linear(name: MethodName, prior: &Prior) -> Self {
        let datum =
            |name, value| Observation::new(name, vec![value], Noise::Sd(vec![0.1])).unwrap();
        let parameters = ["a", "b"].map(|name| Parameter::scalar(name, prior.clone()));
        let problem = Problem::new(parameters.into(), vec![datum("first", 1.0), datum("sum", 2.0)]);
        Self::new(problem.unwrap(), name, |p| vec![p[0], p[0] + p[1]])
    }

    fn estimate(&self) -> Estimate {
        self.inversion.estimate(&self.problem)
    }

    fn forecast(&self, output: impl Fn(&[f64]) -> f64) -> Forecast {
        let physical = |run: usize| self.problem.physical(self.points.column(run).as_slice());
        let mut forecaster =
            Forecaster::new(&self.problem, &self.estimate(), None, &self.points, None);
        let outputs: Vec<f64> =
            forecaster.runs().iter().map(|&run| output(&physical(run))).collect();
        let mut forecast = forecaster.forecast(&DMatrix::from_vec(outputs.len(), 1, outputs), None);
        let fit = self.inversion.fit().unwrap();
        let blocks = self.problem.observed_blocks();
        let parts: Vec<_> = blocks.map(|(own, rows)| (own.name().to_owned(), rows)).collect();
        forecaster.explain(fit, &parts, [&mut forecast], |run| Some((self.model)(&physical(run))));
        forecast
    }

    /// The mean and sd of this combination of the latent dimensions.
    fn moments(&self, weights: [f64; 2]) -> (f64, f64) {
        let (estimate, weights) = (self.estimate(), DVector::from_column_slice(&weights));
        (weights.dot(&estimate.mean), estimate.factor.tr_mul(&weights).norm())
    }
}

fn standard() -> Prior {
    Prior::normal(0.0, 1.0).unwrap()
}

#[track_caller]
fn assert_moments(forecast: &Forecast, (mean, sd): (f64, f64), sds: f64) {
    let found = (forecast.summary.mean[0], forecast.summary.sd[0]);
    let error = (found.0 - mean).abs().max((found.1 - sd).abs()) / sd;
    assert!(error < sds, "{found:?} is {error} sds from {mean} ± {sd}");
}

#[test]
fn a_linear_forecast_is_that_of_the_estimate_in_any_units() {
    use MethodName::*;
    for name in [Uki, Exki, Eki, Eaki, Etki] {
        let solved = Solved::linear(name, &standard());
        let (mean, sd) = solved.moments([1.0, 10.0]);
        for unit in [1.0, 1e-200, -1e200] {
            let forecast = solved.forecast(|p| unit * (p[0] + 10.0 * p[1]));
            assert_moments(&forecast, (unit * mean, unit.abs() * sd), 1e-8);
            let high = unit * mean + 1.959_963_984_540_054 * unit.abs() * sd;
            assert!((forecast.summary.quantiles[2][0] / high - 1.0).abs() < 1e-8, "{name}");
            assert_eq!(forecast.doubts, [None], "{name}");
        }
    }
}

#[test]
fn a_power_law_and_a_sum_of_lognormal_parameters_have_their_moments() {
    let solved = Solved::linear(MethodName::Uki, &Prior::lognormal(1.0, 1.0).unwrap());
    let (centre, spread) = solved.moments([3.0, -4.0]);
    let mean = (centre + spread * spread / 2.0).exp();
    let forecast = solved.forecast(|p| p[0].powi(3) / p[1].powi(4));
    assert_moments(&forecast, (mean, mean * (spread * spread).exp_m1().sqrt()), 1e-8);

    let own = &solved.problem.summarize(&solved.estimate())[1];
    let forecast = solved.forecast(|p| 1.0 - p[1]);
    assert_moments(&forecast, (1.0 - own.mean[0], own.sd[0]), 0.01);
    assert_eq!(forecast.doubts, [None]);
}

#[test]
fn a_bent_forecast_is_followed_or_doubted() {
    for name in [MethodName::Uki, MethodName::Eki, MethodName::Etki] {
        let solved = Solved::linear(name, &standard());
        let (mean, sd) = solved.moments([0.0, 1.0]);
        // The square of a normal value that is this many sds from zero.
        for distance in [0.0, 1.0, 3.0, 10.0] {
            let forecast = solved.forecast(|p| ((p[1] - mean) / sd + distance).powi(2) - 200.0);
            let exact = (distance.powi(2) - 199.0, (2.0 + 4.0 * distance.powi(2)).sqrt());
            if distance >= 3.0 {
                assert_eq!(forecast.doubts, [None], "{name} at {distance}");
            }
            if forecast.doubts == [None] {
                assert_moments(&forecast, exact, 0.1);
            }
        }
        let rough = solved.forecast(|p| (20.0 * (p[1] - mean) / sd + 1.0).sin());
        assert_eq!(rough.doubts, [Some(Doubt::Nonlinear)], "{name}");
    }
}

#[test]
fn runs_without_a_value_are_left_out_and_said_to_be() {
    let solved = Solved::linear(MethodName::Etki, &standard());
    let (mean, sd) = solved.moments([0.0, 1.0]);
    let forecast = solved.forecast(|p| if p[1] > mean + sd { f64::NAN } else { p[1] });
    assert_eq!(forecast.doubts, [Some(Doubt::Incomplete)]);
    let forecast = solved.forecast(|_| f64::INFINITY);
    assert!(forecast.doubts == [Some(Doubt::Unknown)] && forecast.summary.mean[0].is_nan());
}

#[test]
fn influences_are_those_of_the_linear_posterior() {
    let forecast = Solved::linear(MethodName::Uki, &standard()).forecast(|p| p[0] + 10.0 * p[1]);
    let slope = DVector::from_vec(vec![1.0, 10.0]);
    let variance = |rows: &[[f64; 2]]| {
        let data = DMatrix::from_row_slice(rows.len(), 2, rows.as_flattened());
        let covariance = (data.tr_mul(&data) + DMatrix::identity(2, 2)).try_inverse().unwrap();
        slope.dot(&(covariance * &slope))
    };
    let (first, sum) = ([10.0, 0.0], [10.0, 10.0]);
    let widening = |rows: &[[f64; 2]]| (variance(rows) / variance(&[first, sum])).sqrt();
    let influence = forecast.influence.unwrap();
    let close = |found: f64, exact: f64| (found / exact - 1.0).abs() < 0.02;
    assert!(close(influence.prior.unwrap(), widening(&[])));
    let (name, without, alone) = &influence.observations[0];
    assert!(
        name == "sum" && close(*without, widening(&[first])) && close(*alone, widening(&[sum]))
    );
    // Once b is known, only a is left, with the precision 201.
    let (name, share) = &influence.parameters[0];
    assert!(name == "b" && close(*share, 1.0 - 1.0 / 201.0 / variance(&[first, sum])));
}

#[test]
fn modes_are_mixed_by_their_weights() {
    let solved = Solved::linear(MethodName::Uki, &standard());
    let mode = |weight, at: f64| Mode {
        weight,
        mean: DVector::from_element(2, at),
        factor: DMatrix::identity(2, 2) * 0.01,
        misfit: 1.0,
        searches: 1,
    };
    let modes = vec![mode(0.7, 2.0), mode(0.3, -2.0)];
    let estimate =
        Estimate::gaussian(modes[0].mean.clone(), modes[0].factor.clone(), Spread::Posterior);
    let around = |at: f64| {
        [[0., 0.], [1., 0.], [-1., 0.], [0., 1.], [0., -1.]].map(|p| p.map(|x| at + 0.01 * x))
    };
    let points = DMatrix::from_column_slice(
        2,
        10,
        [around(2.0), around(-2.0)].as_flattened().as_flattened(),
    );
    let mut forecaster =
        Forecaster::new(&solved.problem, &Estimate { modes, ..estimate }, None, &points, None);
    // It has the slope 1 in one mode, and -3 in the other.
    let outputs = points.row(0).map(|a| if a > 0.0 { a } else { -3.0 * a }).transpose();
    let forecast =
        forecaster.forecast(&DMatrix::from_column_slice(10, 1, outputs.as_slice()), None);
    let variance: f64 = 0.7 * 0.3 * 16.0 + 0.7 * 1e-4 + 0.3 * 9e-4;
    assert_moments(&forecast, (3.2, variance.sqrt()), 1e-9);
    // The top 2.5% are a twelfth of the second mode, which starts 1.383 sds up.
    assert!((forecast.summary.quantiles[2][0] - (6.0 + 0.03 * 1.383)).abs() < 1e-4);
}

#[test]
fn directions_that_no_run_tried_are_guessed_from_the_others() {
    let (size, runs) = (200, 61);
    let datum = Observation::new("y", vec![0.0], Noise::Sd(vec![1.0])).unwrap();
    let problem =
        Problem::new(vec![Parameter::vector("x", vec![standard(); size])], vec![datum]).unwrap();
    let estimate =
        Estimate::gaussian(DVector::zeros(size), DMatrix::identity(size, size), Spread::Posterior);
    let points =
        crate::random::standard_normal(&mut crate::random::stream(1, 0, "test", 0), size, runs);
    let mut forecaster = Forecaster::new(&problem, &estimate, None, &points, None);
    let sums = DMatrix::from_fn(runs, 1, |run, _| points.column(run).sum());
    let forecast = forecaster.forecast(&sums, None);
    assert_eq!(forecast.doubts, [Some(Doubt::Unspanned)]);
    // The runs' own span holds little over half of the sd.
    assert!((forecast.summary.sd[0] / (size as f64).sqrt() - 1.0).abs() < 0.25);
}

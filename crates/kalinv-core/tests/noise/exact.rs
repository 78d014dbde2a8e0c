//! Against closed forms, and against sums over a grid with densities written out afresh.

use kalinv_core::nalgebra::{DMatrix, DVector};
use kalinv_core::{
    Censoring, DataTransform, Distribution, Errors, Noise, NoiseValue, Parameter, Prior, Problem,
    Verdict, Verifier,
};
use rand::RngExt;
use statrs::distribution::{
    ChiSquared, Continuous, ContinuousCDF, Discrete, NegativeBinomial, Normal, Poisson, StudentsT,
};

use crate::support::*;

pub fn design(count: usize) -> DMatrix<f64> {
    DMatrix::from_fn(count, 2, |row, column| (row as f64 / count as f64).powi(column as i32))
}

pub fn line(count: usize) -> impl Fn(&[f64]) -> Vec<f64> {
    move |t| (0..count).map(|row| t[0] + t[1] * row as f64 / count as f64).collect()
}

pub fn noisy_line(count: usize, seed: u64, correlation: f64) -> Vec<f64> {
    let noise = correlated(&mut rng(seed), count, correlation);
    line(count)(&[1.0, 2.0]).iter().zip(noise).map(|(mean, z)| mean + 0.2 * z).collect()
}

/// The estimate, the inverse of the normal matrix, and the sum of squares, for this noise precision.
pub fn least_squares(
    design: &DMatrix<f64>,
    data: &[f64],
    precision: &DMatrix<f64>,
) -> (DVector<f64>, DMatrix<f64>, f64) {
    let data = DVector::from_column_slice(data);
    let inverse = (design.transpose() * precision * design).try_inverse().unwrap();
    let estimate = &inverse * design.transpose() * precision * &data;
    let residual = design * &estimate - data;
    (estimate, inverse, residual.dot(&(precision * &residual)))
}

fn wide(unit: f64) -> Vec<Prior> {
    vec![Prior::normal(0.0, 1e3 * unit).unwrap(); 2]
}

#[test]
fn an_unknown_sd_gives_students_posterior_in_any_units() {
    for (count, unit) in [(8, 1.0), (8, 1e-12), (12, 1e15), (300, 1.0)] {
        let data: Vec<f64> = noisy_line(count, 1, 0.0).iter().map(|value| value * unit).collect();
        let (mean, inverse, squares) =
            least_squares(&design(count), &data, &DMatrix::identity(count, count));
        let answer =
            calibrate(&problem(&wide(unit), &data, errors(|e| e.sd = ESTIMATE)), line(count));
        let freedom = count as f64 - 2.0;
        for index in 0..2 {
            let sd = (inverse[(index, index)] * squares / (freedom - 2.0)).sqrt();
            assert_near(&answer.parameters, index, (mean[index], sd), 0.005, (count, unit));
        }
        for (found, below) in answer.noise[0].summary.quantiles.iter().zip([0.025, 0.5, 0.975]) {
            let exact =
                (squares / ChiSquared::new(freedom).unwrap().inverse_cdf(1.0 - below)).sqrt();
            assert!((found[0] / exact - 1.0).abs() < 0.02, "{count}: {} for {exact}", found[0]);
        }
        assert_eq!(answer.inversion.iterations(), 2);
    }
}

#[test]
fn known_autocorrelation_is_generalized_least_squares_over_gaps_and_shuffled_series() {
    // Two interleaved series in falling order of time, with a median step of 2.
    let times = [31.0, 30.0, 29.0, 28.0, 22.5, 26.0, 20.5, 24.0, 18.5, 23.0, 16.5, 21.0];
    let places: Vec<(usize, f64)> = times.iter().enumerate().map(|(i, &t)| (i % 2, t)).collect();
    let mut data = noisy_line(12, 2, 0.0);
    data[3] = f64::NAN;
    let kept: Vec<usize> = (0..12).filter(|&i| i != 3).collect();
    let covariance = DMatrix::from_fn(11, 11, |a, b| {
        let (a, b) = (places[kept[a]], places[kept[b]]);
        f64::from(a.0 == b.0) * 0.04 * 0.7_f64.powf((a.1 - b.1).abs() / 2.0)
    });
    let present: Vec<f64> = kept.iter().map(|&i| data[i]).collect();
    let (mean, inverse, _) =
        least_squares(&design(12).select_rows(&kept), &present, &covariance.try_inverse().unwrap());
    let mut noise = errors(|e| (e.sd, e.noise_scale) = (known(0.1), known(2.0)));
    (noise.autocorrelation, noise.places) = (known(0.7), places);
    let answer = calibrate(&problem(&wide(1.0), &data, noise), line(12));
    for index in 0..2 {
        assert_near(
            &answer.parameters,
            index,
            (mean[index], inverse[(index, index)].sqrt()),
            1e-5,
            (),
        );
    }
}

#[test]
fn months_are_even_enough_for_a_negative_autocorrelation() {
    let lengths = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    let day = |month: usize| f64::from(lengths.iter().cycle().take(month).sum::<i32>());
    let mut noise = errors(|e| (e.sd, e.autocorrelation) = (ESTIMATE, ESTIMATE));
    noise.places = (0..120).map(|month| (0, day(month))).collect();
    let answer = calibrate(&problem(&wide(1.0), &noisy_line(120, 9, -0.7), noise), line(120));
    let found = &answer.noise[1].summary;
    assert!((found.mean[0] + 0.7).abs() < 3.0 * found.sd[0] && found.sd[0] < 0.1, "{found:?}");
}

#[test]
fn an_unknown_autocorrelation_is_integrated_out() {
    let (count, steps) = (60, 200);
    let data = noisy_line(count, 3, 0.6);
    // The sd and the parameters integrate in closed form, which leaves a sum over the correlation.
    let parts = (0..steps).map(|step| {
        let correlation = 0.95 * (step as f64 + 0.5) / steps as f64;
        let matrix = DMatrix::from_fn(count, count, |a, b| correlation.powi(a.abs_diff(b) as i32));
        let (mean, inverse, squares) =
            least_squares(&design(count), &data, &matrix.clone().try_inverse().unwrap());
        let weight = (inverse.determinant() / matrix.determinant()).sqrt() * squares.powi(-29);
        (weight, [(mean[1], inverse[(1, 1)] * squares / 56.0), (correlation, 0.0)])
    });
    let parts: Vec<_> = parts.collect();
    let noise = errors(|e| {
        (e.sd, e.autocorrelation) =
            (ESTIMATE, Some(NoiseValue::Prior(Prior::uniform(0.0, 0.95).unwrap())))
    });
    let answer = calibrate(&problem(&wide(1.0), &data, noise), line(count));
    let of = |which: usize| moments(parts.iter().map(|(weight, own)| (*weight, own[which])));
    assert_near(&answer.parameters, 1, of(0), 0.02, "slope");
    assert_near(&answer.noise[1].summary, 0, of(1), 0.02, "correlation");
}

/// The mean and sd of a mixture, from each part's weight, mean and variance.
fn moments(parts: impl Iterator<Item = (f64, (f64, f64))> + Clone) -> (f64, f64) {
    let total: f64 = parts.clone().map(|(weight, _)| weight).sum();
    let mean = parts.clone().map(|(weight, (mean, _))| weight * mean).sum::<f64>() / total;
    let spread = parts.map(|(weight, (own, variance))| weight * (variance + (own - mean).powi(2)));
    (mean, (spread.sum::<f64>() / total).sqrt())
}

/// One parameter t with the prior N(3, 1), and one noise value v whose logarithm has an sd of 1.
pub struct Case {
    pub name: &'static str,
    pub data: Vec<f64>,
    pub errors: Errors,
    pub model: fn(f64, usize) -> f64,
    /// The mean and sd of t, and of v.
    pub exact: [(f64, f64); 2],
}

const COUNT: usize = 80;
const NOISE_MEDIAN: f64 = 0.3;

impl Case {
    fn new(
        name: &'static str,
        model: fn(f64, usize) -> f64,
        draw: impl FnMut(f64) -> f64,
        describe: impl FnOnce(&mut Errors, &mut [f64], Option<NoiseValue>),
        log_density: impl Fn(&[f64], &[f64], f64) -> f64,
    ) -> Self {
        let outputs = |t: f64| (0..COUNT).map(|row| model(t, row)).collect::<Vec<_>>();
        let mut data: Vec<f64> = outputs(3.0).into_iter().map(draw).collect();
        let prior = Prior::latent_normal(NOISE_MEDIAN.ln(), 1.0, 0.0, f64::INFINITY).unwrap();
        let errors = errors(|e| describe(e, &mut data, Some(NoiseValue::Prior(prior))));
        let mut grid = Vec::new();
        for t in (0..120).map(|i| 2.4 + 0.01 * f64::from(i)) {
            let outputs = outputs(t);
            for z in (0..80).map(|j| -4.0 + 0.1 * f64::from(j)) {
                let v = NOISE_MEDIAN * z.exp();
                grid.push((
                    log_density(&data, &outputs, v) - ((t - 3.0).powi(2) + z * z) / 2.0,
                    [t, v],
                ));
            }
        }
        let peak = grid.iter().map(|node| node.0).fold(f64::MIN, f64::max);
        let of =
            |i: usize| moments(grid.iter().map(|(log, at)| ((log - peak).exp(), (at[i], 0.0))));
        Self { name, data, errors, model, exact: [of(0), of(1)] }
    }

    pub fn problem(&self) -> Problem {
        problem(&[Prior::normal(3.0, 1.0).unwrap()], &self.data, self.errors.clone())
    }

    pub fn outputs(&self, t: &[f64]) -> Vec<f64> {
        (0..COUNT).map(|row| (self.model)(t[0], row)).collect()
    }
}

fn each(density: impl Fn(f64, f64, f64) -> f64) -> impl Fn(&[f64], &[f64], f64) -> f64 {
    move |data, outputs, v| data.iter().zip(outputs).map(|(&y, &mean)| density(y, mean, v)).sum()
}

fn gaussian(mean: f64, sd: f64) -> Normal {
    Normal::new(mean, sd).unwrap()
}

fn censor(e: &mut Errors, data: &mut [f64], lower: f64, upper: f64) {
    let side = |y: &f64| match *y {
        y if y < lower => Censoring::Below,
        y if y > upper => Censoring::Above,
        _ => Censoring::Exact,
    };
    e.censoring = data.iter().map(side).collect();
    data.iter_mut().for_each(|y| *y = y.clamp(lower, upper));
}

pub fn cases() -> Vec<Case> {
    let rng = &mut rng(4);
    let level = |t: f64, _| t;
    let ramp = |t: f64, row: usize| t * (1.0 + row as f64 / 20.0);
    let rate = |t: f64, row: usize| (t - row as f64 / 16.0).exp();
    let student = |mean, v| StudentsT::new(mean, v, 4.0).unwrap();
    let heavy = rand_distr::StudentT::new(4.0).unwrap();
    let mut serial = correlated(rng, COUNT, 0.6).into_iter();
    vec![
        Case::new(
            "student",
            level,
            |mean| mean + 0.3 * rng.sample(heavy),
            |e, data, v| (e.distribution, e.sd, data[5]) = (Distribution::Student, v, 1e4),
            each(|y, mean, v| student(mean, v).ln_pdf(y)),
        ),
        Case::new(
            "a share and an sd",
            ramp,
            |mean| mean + normal(rng) * (0.25 * mean).hypot(0.5),
            |e, _, v| (e.sd, e.proportional_sd) = (known(0.5), v),
            each(|y, mean, v| gaussian(mean, (v * mean).hypot(0.5)).ln_pdf(y)),
        ),
        Case::new(
            "a correlated share",
            ramp,
            |mean| mean * (1.0 + 0.15 * serial.next().unwrap()),
            |e, _, v| (e.autocorrelation, e.proportional_sd) = (known(0.6), v),
            |data, outputs, v| {
                let z = |i: usize| (data[i] / outputs[i] - 1.0) / v;
                let later = (1..COUNT).map(|i| gaussian(0.6 * z(i - 1), 0.8).ln_pdf(z(i)));
                let volume: f64 = outputs.iter().map(|mean| (v * mean).ln()).sum();
                gaussian(0.0, 1.0).ln_pdf(z(0)) + later.sum::<f64>() - volume
            },
        ),
        Case::new(
            "shifted logarithms",
            rate,
            |mean| (mean + 1.0) * 10_f64.powf(0.2 * normal(rng)) - 1.0,
            |e, _, v| {
                (e.transform, e.transform_shift, e.sd) = (Some(DataTransform::Log10), Some(1.0), v)
            },
            each(|y, mean, v| gaussian((mean + 1.0).log10(), v).ln_pdf((y + 1.0).log10())),
        ),
        Case::new(
            "poisson",
            rate,
            |mean| rng.sample(rand_distr::Poisson::new(mean).unwrap()),
            |e, _, _| e.distribution = Distribution::Poisson,
            each(|y, mean, _| Poisson::new(mean).unwrap().ln_pmf(y as u64)),
        ),
        Case::new(
            "negative binomial",
            rate,
            |mean| {
                let rate = mean * rng.sample(rand_distr::Gamma::new(2.5, 0.4).unwrap());
                rng.sample(rand_distr::Poisson::new(rate).unwrap())
            },
            |e, _, v| (e.distribution, e.dispersion) = (Distribution::NegativeBinomial, v),
            each(|y, mean, v| {
                NegativeBinomial::new(1.0 / v, 1.0 / (1.0 + v * mean)).unwrap().ln_pmf(y as u64)
            }),
        ),
        Case::new(
            "mostly censored",
            level,
            |mean| mean + 0.3 * normal(rng),
            |e, data, v| {
                e.sd = v;
                censor(e, data, 3.15, f64::MAX);
            },
            each(|y, mean, v| {
                if y == 3.15 { gaussian(mean, v).cdf(y).ln() } else { gaussian(mean, v).ln_pdf(y) }
            }),
        ),
        Case::new(
            "student, censored on both sides",
            ramp,
            |mean| mean + 0.6 * rng.sample(heavy),
            |e, data, v| {
                (e.distribution, e.sd) = (Distribution::Student, v);
                censor(e, data, 5.0, 11.0);
            },
            each(|y, mean, v| match y {
                5.0 => student(mean, v).cdf(y).ln(),
                11.0 => student(mean, v).sf(y).ln(),
                _ => student(mean, v).ln_pdf(y),
            }),
        ),
    ]
}

#[test]
fn the_default_and_verification_agree_with_a_grid_for_every_distribution() {
    for case in cases() {
        let problem = case.problem();
        let answer = calibrate(&problem, |t| case.outputs(t));
        assert!(answer.converged, "{}", case.name);
        assert_near(&answer.parameters, 0, case.exact[0], 0.15, case.name);
        answer
            .noise
            .iter()
            .for_each(|v| assert_near(&v.summary, 0, case.exact[1], 0.15, (case.name, &v.key)));

        let standing = answer.inversion.standing(&problem);
        let emulating = Verifier::of(&problem, &standing, Some(&mut std::iter::empty()), ..=60, 0);
        for verifier in [Verifier::new(&problem, standing.estimate(), 2500, 0), emulating] {
            let mut verifier = verifier.unwrap();
            while let Some(batch) = verifier.ask() {
                let mut outcomes = batch.outcomes(&problem);
                for run in 0..batch.len() {
                    outcomes.record(&problem, run, &case.outputs(batch.point(run))).ok();
                }
                verifier.tell(&problem, &outcomes).unwrap();
            }
            let found = verifier.verification(&problem).unwrap();
            assert_eq!(
                found.verdict,
                Verdict::Confirmed,
                "{}: {:?}",
                case.name,
                (found.obstacle, found.mean_shift, found.sd_ratio)
            );
            assert_near(&found.parameters[0], 0, case.exact[0], 0.06, case.name);
            assert_eq!(found.noise.len(), answer.noise.len());
            found
                .noise
                .iter()
                .for_each(|v| assert_near(&v.summary, 0, case.exact[1], 0.06, (case.name, &v.key)));
        }
    }
}

#[test]
fn observations_with_their_own_unknown_sds_share_the_parameters_in_either_order() {
    // Each sd integrates out to a power of its sum of squares.
    let (mut rng, stated) = (rng(5), 0.4);
    let [fine, rough, other] = [(12, 0.3), (30, 0.6), (5, stated)]
        .map(|(count, sd)| (0..count).map(|_| 3.0 + sd * normal(&mut rng)).collect::<Vec<f64>>());
    let squares = |data: &[f64], t: f64| data.iter().map(|y| (y - t).powi(2)).sum::<f64>();
    let exact = moments((0..2000).map(|i| 2.0 + 0.001 * f64::from(i)).map(|t| {
        let of_known = (-squares(&other, t) / (2.0 * stated * stated)).exp();
        (squares(&fine, t).powi(-6) * squares(&rough, t).powi(-15) * of_known, (t, 0.0))
    }));
    let mut observations = vec![
        observation("fine", &fine, errors(|e| e.sd = ESTIMATE)),
        observation("other", &other, Noise::Sd(vec![stated]).into()),
        observation(
            "rough",
            &rough,
            errors(|e| (e.stated, e.noise_scale) = (Some(Noise::Sd(vec![7.0])), ESTIMATE)),
        ),
    ];
    for _ in 0..2 {
        observations.reverse();
        let parameter = Parameter::scalar("t", Prior::normal(0.0, 1e3).unwrap());
        let answer =
            calibrate(&Problem::new(vec![parameter], observations.clone()).unwrap(), |t| {
                vec![t[0]; 47]
            });
        assert_near(&answer.parameters, 0, exact, 0.03, ());
    }
}

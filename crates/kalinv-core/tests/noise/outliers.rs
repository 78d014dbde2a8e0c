//! Values far from the rest, and data that span many orders of magnitude.

use kalinv_core::{Distribution, NoiseValue, Prior, WarningKind};

use crate::exact::{line, noisy_line};
use crate::support::*;

fn wide() -> Vec<Prior> {
    vec![Prior::normal(0.0, 10.0).unwrap(); 2]
}

fn kinds(answer: &Answer) -> Vec<WarningKind> {
    answer.warnings.iter().map(|warning| warning.kind).collect()
}

#[test]
fn an_outlier_of_high_leverage_does_not_draw_a_student_fit_to_itself() {
    for (seed, far, sd) in
        (0..10).flat_map(|seed| [(seed, 5.0, ESTIMATE), (seed, 10.0, known(0.2))])
    {
        let student = || errors(|e| (e.sd, e.distribution) = (sd.clone(), Distribution::Student));
        let mut data = noisy_line(40, seed, 0.0);
        let without = calibrate(&problem(&wide(), &data, student()), line(40)).parameters;
        data.push(1.0);
        let model = |t: &[f64]| [line(40)(t), vec![t[0] + far * t[1]]].concat();
        let answer = calibrate(&problem(&wide(), &data, student()), model);
        // Student's tails leave the outlier a pull of about 5 times the sd over the slope.
        assert_near(&answer.parameters, 1, (without.mean[1], without.sd[1]), 0.6, (seed, far));
    }
}

#[test]
fn a_fill_value_does_not_set_the_floor_of_a_student_sd() {
    let student = || errors(|e| (e.sd, e.distribution) = (ESTIMATE, Distribution::Student));
    let mut data = noisy_line(60, 1, 0.0);
    data[20] = f64::NAN;
    let without = calibrate(&problem(&wide(), &data, student()), line(60)).parameters;
    for fill in [-9999.0, 9.97e36] {
        data[20] = fill;
        let answer = calibrate(&problem(&wide(), &data, student()), line(60));
        assert_near(&answer.parameters, 1, (without.mean[1], without.sd[1]), 0.15, fill);
        assert_eq!(kinds(&answer), []);
    }
}

#[test]
fn an_sd_beside_a_share_may_be_far_below_the_largest_data() {
    let growth =
        |t: &[f64]| (0..60).map(|i| (t[0] + t[1] * f64::from(i)).exp()).collect::<Vec<_>>();
    let noise = correlated(&mut rng(2), 60, 0.0);
    let data: Vec<f64> =
        growth(&[0.0, 0.46]).iter().zip(noise).map(|(mean, z)| mean * (1.0 + 0.1 * z)).collect();
    let priors = [Prior::normal(0.0, 0.5).unwrap(), Prior::normal(0.45, 0.02).unwrap()];
    let noise = errors(|e| (e.sd, e.proportional_sd) = (ESTIMATE, ESTIMATE));
    let answer = calibrate(&problem(&priors, &data, noise), growth);
    assert!(answer.converged && answer.noise[0].summary.quantiles[2][0] < 2.0);
    // That of a straight line through 60 logarithms with an sd of 0.1.
    let ratio = answer.parameters.sd[1] / (0.1 / (60.0_f64 * 3599.0 / 12.0).sqrt());
    assert!((0.75..1.35).contains(&ratio), "{ratio}");
}

#[test]
fn a_gross_outlier_is_named_first_wherever_it_lies() {
    for place in [0, 13, 27, 39] {
        let mut data = noisy_line(40, 3, 0.0);
        data[place] += 100.0;
        let priors = vec![Prior::normal(0.0, 1e3).unwrap(); 2];
        let answer = calibrate(&problem(&priors, &data, errors(|e| e.sd = ESTIMATE)), line(40));
        assert_eq!(kinds(&answer)[0], WarningKind::HeavyTails, "{place}");
    }
}

#[test]
fn noise_that_hides_a_poor_fit_or_is_held_by_its_prior_is_warned_of() {
    let in_kelvin: Vec<f64> = noisy_line(5, 4, 0.0).iter().map(|value| value + 273.0).collect();
    let priors = vec![Prior::normal(1.0, 1.0).unwrap(); 2];
    let answer = calibrate(&problem(&priors, &in_kelvin, errors(|e| e.sd = ESTIMATE)), line(5));
    assert_eq!(kinds(&answer)[0], WarningKind::MisfitHigh);

    let too_large = errors(|e| e.sd = Some(NoiseValue::Prior(Prior::uniform(2.0, 10.0).unwrap())));
    let answer = calibrate(&problem(&wide(), &noisy_line(30, 4, 0.0), too_large), line(30));
    assert_eq!(kinds(&answer), [WarningKind::MisfitLow]);
}

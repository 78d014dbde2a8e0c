use std::f64::consts::PI;

use nalgebra::DMatrix;

use crate::parameters::tests::{problem_of, refusal};
use crate::{Error, Parameter, Prior};

const INF: f64 = f64::INFINITY;

fn lognormal(median: f64, factor: f64, lower: f64, upper: f64) -> Result<Prior, Error> {
    Prior::lognormal_by_median(median, factor)?.truncated(lower, upper)
}

fn cauchy(lower: f64, upper: f64) -> Prior {
    Prior::student(0.0, 1.0, 1.0, lower, upper).unwrap()
}

const SCORES: [f64; 4] = [-8.0, -2.5, 0.3, 8.0];

/// Each prior's values at `SCORES`, from mpmath at 60 digits.
#[rustfmt::skip]
fn references() -> Vec<(Prior, [f64; 4])> {
    let table = [
        (Prior::truncated_normal(0.0, 1.0, 0.0, INF), [7.79681783541718e-16, 0.007782739908188256, 0.8740544939140741, 8.084911007391543]),
        (Prior::truncated_normal(2.0, 1.0, 0.0, INF), [1.1260092739546763e-14, 0.10155170755837542, 2.322872208408173, 10.0028331376136]),
        (Prior::truncated_normal(-10.0, 1.0, 0.0, INF), [6.160529943761143e-17, 0.000616832989843548, 0.09483456140069083, 3.019487060235545]),
        (Prior::truncated_normal(1000.0, 1.0, -INF, 0.0), [-0.03501278920010452, -0.0050816302841883085, -0.0004814095643024113, -6.220954353329875e-19]),
        (Prior::truncated_normal(-30.0, 1.0, 0.0, 0.5), [2.0713565531123578e-17, 0.00020740347239180335, 0.03201751671467526, 0.4999999999232711]),
        (Prior::truncated_normal(5.0, 1000000.0, 0.0, 1.0), [6.2209605742863e-16, 0.006209665325790528, 0.6179114221894793, 0.9999999999999993]),
        (Prior::truncated_normal(1.0, 2.0, -1e+30, 1e+30), [-15.000000000000007, -4.000000000000001, 1.5999999999999999, 17.000000000000007]),
        (Prior::truncated_normal(7.0, 1.0, 0.0, 9.0), [6.653752886219296e-05, 4.49185802820494, 7.263335125708569, 8.99999999999999]),
        (Prior::student(0.0, 1.0, 1.0, -INF, INF), [-511673209279341.0, -51.25389027968509, 0.38835753857297634, 511673209279341.0]),
        (Prior::student(0.0, 1.0, 1.0, 0.0, INF), [9.77186201920199e-16, 0.009754428841026987, 1.4611210622660877, 1023346418558685.5]),
        (Prior::student(3.0, 2.0, 4.0, 0.0, 10.0), [8.946194089972604e-15, 0.08699559048638857, 3.8280707604074675, 9.999999999999902]),
        (Prior::student(0.0, 1.0, 0.3, -INF, INF), [-1.463194634607287e+49, -683281.4270318644, 0.6272504058979061, 1.463194634607287e+49]),
        (Prior::student(0.0, 1.0, 30.0, -INF, INF), [-15.194553083066102, -2.6600631215297788, 0.3027401682127208, 15.194553083066102]),
        (Prior::student(-10.0, 1.0, 200.0, 0.0, INF), [9.241644002663559e-17, 0.0009253490349306106, 0.14261205506873112, 4.993902724206181]),
        (Prior::student(1000000.0, 1.0, 2.0, -INF, 0.0), [-40093250243982.54, -11690125.084852524, -272145.79975035455, -3.110480287140559e-10]),
        (lognormal(2.0, 3.0, 1.0, 50.0), [1.0000000000000016, 1.0153716579140062, 3.7664814569209124, 49.9999999999954]),
        (lognormal(1e-06, 10.0, 0.0, 1e-05), [9.522607326514288e-15, 2.7503798789348627e-09, 1.1216147177844134e-06, 9.999999999999952e-06]),
        (lognormal(1.0, 2.0, 1024.0, INF), [1024.0, 1024.4379110020109, 1093.5735669622393, 8303.403318695431]),
        (Prior::gamma_of_power(1.0, 10.0, 1.0), [0.0, 1.1473409288047801e-219, 7.006407534328746e-20, 2711.228222284866]),
        (Prior::gamma_of_power(1.0, 3.0, 1.0), [7.690708298045066e-137, 7.565942671593691e-20, 0.0729030990381821, 268.41747042224955]),
        (Prior::gamma_of_power(0.2, 0.2, 1.0), [1.2441921148543574e-16, 0.0012458050971720005, 0.19242056363377014, 7.002687431982911]),
        (Prior::gamma_of_power(3.0, 1.5, 1.0), [0.00026218557875112505, 0.5367482162876065, 3.2045005126787443, 33.51651517691052]),
        (Prior::gamma_of_power(10.0, 1.0, 1.0), [3.9567099528351393, 7.675331585708029, 10.269109531016467, 20.212108070010235]),
        (Prior::gamma_of_power(1.0, 0.001, 1.0), [0.9920209873176188, 0.9975017500519043, 1.0002996966091022, 1.0080210126509739]),
        (Prior::gamma_of_power(6120.0, 4327.0, -2.0), [0.0029063959214832747, 0.0067450479432831995, 0.015702829103756772, 96.06637834855154]),
        (Prior::gamma_of_power(1.0, 100.0, -2.0), [0.002101559209272541, 448208316921.66455, INF, INF]),
        (Prior::beta(0.5, 0.49507377148833714, 0.0, 1.0), [0.0, 2.5280049484829453e-191, 0.9999999999979471, 1.0]),
        (Prior::beta(0.5, 0.3535533905932738, 0.0, 1.0), [9.548928732232059e-31, 9.513982956624058e-05, 0.6810079901095122, 1.0]),
        (Prior::beta(0.9090909090909091, 0.08298826628866153, 0.0, 1.0), [0.030156833964892306, 0.6015986034585935, 0.9529993892883354, 0.9999999999999999]),
        (Prior::beta(0.2857142857142857, 0.15971914124998499, 0.0, 1.0), [6.439958944540816e-09, 0.02092462671783923, 0.31802454857615275, 0.9993643950679196]),
        (Prior::beta(9.999999900000002e-09, 9.999994850003877e-08, 0.0, 1.0), [0.0, 1.14734149673883e-227, 7.006411002501933e-28, 2.711192810843761e-05]),
        (Prior::beta(2.999991000027e-06, 1.7320421473512125e-06, 0.0, 1.0), [1.551210787833371e-11, 3.6565316836860825e-07, 3.189543515133535e-06, 4.183465568108734e-05]),
        (Prior::beta(0.00016663889351774705, 0.000743931045028523, 0.0, 1.0), [0.0, 1.4180377153237266e-47, 1.2848849839033813e-07, 0.09173412577664457]),
        (Prior::beta(0.5, 0.00035355330220495924, 0.0, 1.0), [0.49717159514897596, 0.4991161171035652, 0.500106066029243, 0.502828404851024]),
    ];
    table.into_iter().map(|(prior, values)| (prior.unwrap(), values)).collect()
}

/// What rounding alone does to a value: that of the value itself, and that of its score.
fn rounding(prior: &Prior, z: f64) -> f64 {
    let by_score = prior.transform.slope(z) * z.abs().max(1.0);
    f64::EPSILON * (prior.at_score(z).abs() + by_score) + f64::MIN_POSITIVE
}

#[test]
fn quantiles_are_right_to_rounding_in_both_tails() {
    let mut worst: f64 = 0.0;
    for (prior, expected) in references() {
        for (z, expected) in SCORES.into_iter().zip(expected) {
            let found = prior.at_score(z);
            if expected == INF {
                assert_eq!(found, f64::MAX);
                continue;
            }
            let error = (found - expected).abs() / rounding(&prior, z);
            assert!(error < 30.0, "{prior} at {z}: {found:e} for {expected:e}, {error}");
            worst = worst.max(error);
        }
    }
    println!("the worst error is {worst} roundings");
}

#[test]
fn maps_are_smooth_increasing_and_invertible() {
    const STEP: f64 = 1e-7;
    for (prior, _) in references() {
        let (mut before, (lower, upper)) = (-INF, prior.bounds());
        for z in (-170..=170).map(|step| 0.05 * f64::from(step)) {
            let value = prior.at_score(z);
            assert!(lower < value && value < upper && value >= before, "{prior} at {z}");
            before = value;
            if !(1e-290..1e290).contains(&value.abs()) {
                continue;
            }
            let (slope, noise) = (prior.transform.slope(z), 30.0 * rounding(&prior, z));
            let rise = prior.at_score(z + STEP) - prior.at_score(z - STEP);
            let error = (rise - 2.0 * STEP * slope).abs();
            assert!(error <= 1e-7 * rise + noise, "{prior} at {z}: {rise:e}, {slope:e}");
            let back = prior.score_of(value).unwrap();
            assert!((back - z).abs() * slope <= noise, "{prior} at {z}: {back}");
        }
    }
}

#[test]
fn maps_stay_in_order_however_far_out() {
    let far = [9.0, 20.0, 34.9, 35.1, 40.0, 300.0, 1e4, 1e300, INF];
    for (prior, _) in references() {
        let scores = far.iter().rev().map(|z| -z).chain(far);
        let values: Vec<f64> = scores.map(|z| prior.at_score(z)).collect();
        assert!(values.is_sorted() && values.iter().all(|x| x.is_finite()), "{prior}: {values:?}");
    }
    let normal = Prior::truncated_normal(0.0, 1.0, -1e30, INF).unwrap();
    for z in [-1e4, -36.0, 36.0, 300.0] {
        assert!((normal.at_score(z) / z - 1.0).abs() < 1e-14);
        assert!((normal.score_of(z).unwrap() / z - 1.0).abs() < 1e-14);
    }
}

#[test]
fn the_most_extreme_shapes_still_invert() {
    let shapes = [1.1e-6_f64, 1e-3, 1.0, 1e4, 9e11];
    for a in shapes {
        let betas = shapes.map(|b| {
            let (a, b) = (a.min(b), a.max(b));
            Prior::beta(a / (a + b), (a * b / (a + b + 1.0)).sqrt() / (a + b), 0.0, 1.0)
        });
        let others = [Prior::gamma(1.0, 1.0 / a.sqrt()), Prior::student(0.0, 1.0, a, -1.0, INF)];
        for prior in betas.into_iter().chain(others).map(Result::unwrap) {
            for z in [-8.0, -1.0, 0.0, 1e-3, 3.0, 5.0, 8.0] {
                let value = prior.at_score(z);
                if (1e-290..1e290).contains(&value.abs()) && value != 1_f64.next_down() {
                    let error = (prior.score_of(value).unwrap() - z) * prior.transform.slope(z);
                    assert!(error.abs() <= 100.0 * rounding(&prior, z), "{prior} at {z}");
                }
            }
        }
    }
}

#[test]
fn moments_agree_with_closed_forms() {
    let stated = [(1.0, 100.0), (1.0, 10.0), (0.2, 0.2), (1e-9, 1e-12)]
        .map(|(mean, sd)| (Prior::gamma(mean, sd), mean, sd));
    let betas = [(0.5, 0.495), (0.9, 0.08), (1e-8, 1e-7), (0.3, 3e-4)]
        .map(|(mean, sd)| (Prior::beta(mean, sd, 0.0, 1.0), mean, sd));
    let others = [
        (Prior::truncated_normal(0.0, 1.0, 0.0, INF), (2.0 / PI).sqrt(), (1.0 - 2.0 / PI).sqrt()),
        (Prior::student(3.0, 2.0, 2.5, -INF, INF), 3.0, 2.0 * 5_f64.sqrt()),
        // An inverse gamma with a shape of 4 and a scale of 2.
        (Prior::gamma_of_power(2.0, 1.0, -1.0), 2.0 / 3.0, 2_f64.sqrt() / 3.0),
        (Ok(cauchy(-1e12, 1e12)), 0.0, (1e12 / 1e12_f64.atan() - 1.0).sqrt()),
    ];
    for (prior, mean, sd) in stated.into_iter().chain(betas).chain(others) {
        let prior = prior.unwrap();
        let found = prior.transform.moments(0.0, 1.0);
        let error = (found.0 - mean).abs().max((found.1 - sd).abs());
        assert!(error < 1e-8 * sd, "{prior}: {found:?}");
    }
}

#[test]
fn a_moment_that_does_not_exist_is_no_number() {
    let (mean, sd) = cauchy(0.0, INF).transform.moments(0.0, 0.999);
    assert!(mean.is_nan() && sd == INF);
    let (mean, sd) = Prior::student(5.0, 1.0, 2.0, -INF, INF).unwrap().transform.moments(0.0, 1.0);
    assert!((mean - 5.0).abs() < 1e-9 && sd == INF);
    // Narrowed by data, it is linear with a slope of π φ(0).
    let (mean, sd) = cauchy(-INF, INF).transform.moments(0.0, 1e-4);
    assert!(mean.abs() < 1e-12 && (sd / 1e-4 - (PI / 2.0).sqrt()).abs() < 1e-7);

    let problem = problem_of(Parameter::scalar("x", cauchy(-INF, INF)));
    let summary = |spread: f64| {
        let samples = DMatrix::from_row_slice(1, 2, &[-spread, spread]);
        problem.summarize_weighted(&samples, &[0.5, 0.5]).remove(0)
    };
    assert!(summary(0.7).mean[0].is_nan() && summary(0.7).sd[0] == INF);
    assert!(summary(0.1).mean[0].is_finite() && summary(0.1).sd[0].is_finite());
}

#[test]
fn senseless_numbers_are_refused_at_their_key() {
    for (prior, key) in [
        (Prior::truncated_normal(0.0, 1.0, -INF, INF), "lower"),
        (Prior::truncated_normal(0.0, 1e-300, 1e300, INF), "lower"),
        (Prior::truncated_normal(f64::NAN, 1.0, 0.0, INF), "location"),
        (Prior::student(0.0, 1.0, INF, -INF, INF), "degrees_of_freedom"),
        (Prior::student(0.0, 1.0, 1.0, 2.0, 1.0), "lower"),
        (Prior::gamma(1.0, 1e4), "sd"),
        (Prior::gamma_of_power(2.0, 1.0, 0.0), "power"),
        (Prior::beta(0.5, 0.5, 0.0, 1.0), "sd"),
        (Prior::beta(1.5, 0.1, 0.0, 1.0), "mean"),
        (lognormal(1.0, 0.5, 0.0, INF), "factor"),
        (lognormal(1.0, 2.0, -1.0, INF), "lower"),
    ] {
        assert_eq!(refusal(prior).0, key);
    }
}

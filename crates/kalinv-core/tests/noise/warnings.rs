//! How often each warning about the noise is given, when it is due and when it is not.

use kalinv_core::WarningKind::{self, *};
use kalinv_core::{Errors, Noise};

use crate::kinds::{Kind, decay, priors};
use crate::support::*;

const SETS: u64 = 100;

/// The number of data sets of this kind that earn a `wanted` warning under these errors.
fn warned(kind: Kind, errors: &Errors, wanted: impl Fn(WarningKind) -> bool) -> usize {
    let earns = |seed: &u64| {
        let problem = problem(&priors(), &kind.data_set(*seed).data, errors.clone());
        calibrate(&problem, decay).warnings.iter().any(|warning| wanted(warning.kind))
    };
    (0..SETS).filter(earns).count()
}

#[test]
fn clean_data_are_seldom_warned_of() {
    for sd in [known(3.0), ESTIMATE] {
        let count = warned(Kind::Level, &errors(|e| e.sd = sd), |_| true);
        assert!(count < 5, "{count}");
    }
}

#[test]
fn each_wrong_description_of_the_noise_earns_its_warning() {
    let stated = |sd: f64| errors(|e| e.sd = known(sd));
    let unknown = errors(|e| e.sd = ESTIMATE);
    let cases = [
        (Kind::Correlated, stated(3.0), CorrelatedResiduals, 95),
        (Kind::Correlated, unknown.clone(), CorrelatedResiduals, 95),
        (Kind::Proportional, unknown.clone(), UnevenNoise, 85),
        // A quarter of these sets have no outlier beyond four sds.
        (Kind::Outliers, unknown, HeavyTails, 70),
        (Kind::Level, stated(0.7 * 3.0), MisfitHigh, 95),
        (Kind::Level, stated(1.5 * 3.0), MisfitLow, 95),
        (Kind::Proportional, Noise::RelativeSd(vec![0.2]).into(), RelativeSdBias, 95),
        (Kind::Overdispersed, Kind::Poisson.data_set(0).known, MisfitHigh, 95),
    ];
    for (kind, errors, warning, least) in cases {
        let count = warned(kind, &errors, |found| found == warning);
        assert!(count >= least, "{kind:?}, {warning:?}: {count}");
    }
}

#[test]
fn a_small_relative_sd_has_too_little_bias_to_warn_of() {
    let mut rng = rng(9);
    let data: Vec<f64> = decay(&[90.0, 0.6, 9.0])
        .iter()
        .map(|mean| mean * (1.0 + 0.02 * normal(&mut rng)))
        .collect();
    let answer = calibrate(&problem(&priors(), &data, Noise::RelativeSd(vec![0.02]).into()), decay);
    assert_eq!(answer.warnings, []);
}

#[test]
fn a_skewed_posterior_is_warned_of_though_its_curvature_is_small() {
    // An output exp(t) that is measured as 1 ± s puts the mean of t about 1.5 s sds below its mode.
    for (sd, is_due) in [(0.1, false), (0.45, true)] {
        let priors = [kalinv_core::Prior::normal(0.0, 2.0).unwrap()];
        let answer = calibrate(&problem(&priors, &[1.0], errors(|e| e.sd = known(sd))), |t| {
            vec![t[0].exp()]
        });
        let kinds: Vec<WarningKind> = answer.warnings.iter().map(|warning| warning.kind).collect();
        assert_eq!(kinds, Vec::from_iter(is_due.then_some(Nonlinear)), "{sd}");
    }
}

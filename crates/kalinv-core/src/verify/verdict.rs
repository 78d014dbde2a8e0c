//! What weighted samples say of the estimate, allowing for their own error.

use nalgebra::{DMatrix, DVector};

use super::features::{Features, Moments};
use super::frame::Frame;
use super::outcome::{Obstacle, Verdict, Verification};
use crate::{Error, Estimate, EstimatedNoise, Problem, Summary};

/// The most that a confirmed mean is off, in sds, and that a confirmed sd is off, as a factor.
const MEAN_TOLERANCE: f64 = 0.2;
const SD_TOLERANCE: f64 = 1.15;
/// The largest standard error of a correction. Three of them are a quarter of an sd.
pub(super) const LARGEST_ERROR: f64 = 0.08;
/// The largest of several differences is real beyond this many standard errors.
const SIGNIFICANT: f64 = 2.5;

/// The estimate under test.
#[derive(Clone, Debug)]
pub(super) struct Claim {
    pub frame: Frame,
    parameters: Vec<Summary>,
    pub noise: Vec<EstimatedNoise>,
}

impl Claim {
    pub fn new(problem: &Problem, estimate: &Estimate) -> Result<Self, Error> {
        let frame = Frame::new(&estimate.mean, &estimate.factor).ok_or_else(|| {
            Error::invalid(
                "estimate",
                "the estimate has no spread in some directions, so there is no Gaussian to test; calibrate with more members than parameters, or with uki",
            )
        })?;
        Ok(Self { frame, parameters: problem.summarize(estimate), noise: Vec::new() })
    }

    /// In the order of the features.
    fn moments(&self) -> Moments {
        let (Frame { mean, root }, values) = (&self.frame, || self.parameters.iter());
        let means = mean.iter().map(|_| &0.0).chain(mean).chain(values().flat_map(|own| &own.mean));
        let sds = mean.iter().map(|_| 1.0).chain(root.row_iter().map(|row| row.norm()));
        Moments {
            mean: DVector::from_vec(means.copied().collect()),
            sd: DVector::from_vec(sds.chain(values().flat_map(|own| own.sd.clone())).collect()),
        }
    }
}

/// Samples of the true posterior.
pub(super) struct Samples {
    /// One a column.
    pub latent: DMatrix<f64>,
    pub weights: Vec<f64>,
    /// Those whose indexes agree modulo this may depend on each other.
    pub groups: usize,
    /// Weights that make them samples of the estimate. Most of the sampling error then cancels in the
    /// comparison: all of it, if the estimate is exact.
    pub of_estimate: Option<Vec<f64>>,
    /// The standard error that they have beside that of sampling.
    pub error: f64,
    pub noise: Vec<EstimatedNoise>,
}

/// How one mean and sd compare with the estimate's.
struct Difference {
    /// In the estimate's sds.
    shift: f64,
    ratio: f64,
    /// Their standard errors.
    errors: [f64; 2],
}

impl Difference {
    fn new(found: [f64; 2], claimed: [f64; 2], errors: [f64; 2]) -> Option<Self> {
        let (shift, ratio) = ((found[0] - claimed[0]).abs() / claimed[1], found[1] / claimed[1]);
        (shift.is_finite() && ratio.is_normal()).then_some(Self { shift, ratio, errors })
    }

    /// For the mean and for the sd: the difference, its standard error and its tolerance.
    fn parts(&self) -> [[f64; 3]; 2] {
        [
            [self.shift / self.ratio.min(1.0), self.errors[0], MEAN_TOLERANCE],
            [self.ratio.ln().abs(), self.errors[1], SD_TOLERANCE.ln()],
        ]
    }
}

/// With an `obstacle`, it is inconclusive. The caller fills in what only it knows.
pub(super) fn judge(
    problem: &Problem,
    claim: &Claim,
    samples: Samples,
    obstacle: Option<Obstacle>,
) -> Verification {
    let Samples { latent, weights, groups, of_estimate, error: other_error, noise } = samples;
    let features = Features::new(problem, &claim.frame, &latent, &weights);
    let sampling = features.sampling_error(&weights, groups);
    let (long_tailed, resolved): (Vec<usize>, Vec<usize>) =
        (0..features.len()).partition(|&feature| features.is_long_tailed(feature));
    let own_moments = |weights| Features::new(problem, &claim.frame, &latent, weights).moments;
    let (found, claimed) =
        (&features.moments, of_estimate.as_deref().map_or_else(|| claim.moments(), own_moments));
    let errors =
        |feature: usize| [&sampling.mean, &sampling.sd].map(|own| own[feature].hypot(other_error));
    let difference = |&feature: &usize| {
        let [found, claimed] = [found, &claimed].map(|own| [own.mean[feature], own.sd[feature]]);
        Difference::new(found, claimed, errors(feature))
    };
    // Samples mostly fall short of a long tail, so only a surely wider one tells against the estimate.
    let is_wider =
        |own: &Difference| own.ratio.ln() > SD_TOLERANCE.ln() + SIGNIFICANT * own.errors[1];
    let of_features = (resolved.iter().filter_map(difference))
        .chain(long_tailed.iter().filter_map(difference).filter(is_wider));
    let of_noise =
        noise.iter().zip(&claim.noise).filter(|_| of_estimate.is_none()).filter_map(|pair| {
            let [found, claimed] =
                [pair.0, pair.1].map(|own| [own.summary.mean[0], own.summary.sd[0]]);
            Difference::new(found, claimed, [other_error; 2])
        });
    let differences: Vec<Difference> = of_features.chain(of_noise).collect();

    // Far-apart modes would make any error look small beside the whole spread.
    let least = (weights.len() as f64).sqrt().recip();
    let error = resolved
        .iter()
        .map(|&feature| sampling.worst(feature))
        .fold(least, f64::max)
        .hypot(other_error);
    let margin = if of_estimate.is_some() { 0.0 } else { 1.0 };
    let parts = || differences.iter().flat_map(Difference::parts);
    let beyond = || parts().filter(|[own, error, tolerance]| own + margin * error > *tolerance);
    let is_precise = error <= LARGEST_ERROR;
    // Within the tolerance, only a difference that is known to lie at its very edge counts.
    let is_real = |[own, error, tolerance]: [f64; 3]| {
        own > SIGNIFICANT * error && (own > tolerance || 6.0 * error < tolerance)
    };
    let verdict = match obstacle {
        None if beyond().next().is_none() && (is_precise || of_estimate.is_some()) => {
            Verdict::Confirmed
        }
        None if is_precise && beyond().any(is_real) => Verdict::Corrected,
        _ => Verdict::Inconclusive,
    };
    let ratios = differences.iter().map(|own| own.ratio);
    let names = problem
        .parameters()
        .iter()
        .flat_map(|own| (0..own.priors().len()).map(|index| own.value_name(index)));
    let values = (features.axes..features.len()).zip(names);
    let parameters = problem.summarize_weighted(&latent, &weights);
    Verification {
        verdict,
        obstacle: (verdict == Verdict::Inconclusive)
            .then(|| obstacle.unwrap_or(Obstacle::TooFewRuns)),
        needed_runs: None,
        effective_samples: error.powi(-2).min(weights.len() as f64),
        needed_samples: LARGEST_ERROR.powi(-2),
        pareto_k: None,
        mean_shift: differences.iter().map(|own| own.shift).fold(0.0, f64::max),
        sd_ratio: ratios.max_by(|a, b| a.ln().abs().total_cmp(&b.ln().abs())).unwrap_or(1.0),
        error: Some(error).filter(|error| error.is_finite()),
        emulator_error: None,
        parameters,
        long_tailed: values
            .filter(|(feature, _)| long_tailed.contains(feature))
            .map(|own| own.1)
            .collect(),
        noise,
        modes: Vec::new(),
        better_fit: None,
        has_searched: false,
        samples: latent,
        weights,
    }
}

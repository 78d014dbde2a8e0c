//! Where the further searches begin.

use nalgebra::DVector;
use rand::RngExt;
use rand::seq::SliceRandom;
use statrs::distribution::{ContinuousCDF, Normal};

use crate::filters::Gaussian;
use crate::method::Context;

/// The first sigma points' spread as a share of the prior's. Points as wide as the prior would see
/// much the same slopes from anywhere, and lead every search the same way.
const WIDTH: f64 = 0.3;

/// A Latin hypercube of the prior: along each dimension, one beginning in each of `count` equally
/// probable slices. It depends only on the seed and the number of batches so far.
pub(super) fn from_prior(context: &Context, count: usize) -> Vec<Gaussian> {
    let prior = context.problem.prior();
    let mut means = vec![prior.mean.clone(); count];
    for dimension in 0..prior.mean.len() {
        let (mut rng, mut slices) = (context.stream("starts", dimension), Vec::from_iter(0..count));
        slices.shuffle(&mut rng);
        for (mean, slice) in means.iter_mut().zip(slices) {
            // The ends of the outer slices are infinitely far.
            let share = (slice as f64 + rng.random_range(0.1..0.9)) / count as f64;
            let score = Normal::standard().inverse_cdf(share);
            let score = if prior.flat[dimension] { without_prior(score) } else { score };
            mean[dimension] += score * prior.sd[dimension];
        }
    }
    let width = |index: usize, _| match prior.flat[index] {
        true => prior.start_sd[index],
        false => prior.start_sd[index].min(WIDTH * prior.sd[index]),
    };
    let sd = DVector::from_fn(prior.mean.len(), width);
    means.iter().map(|mean| Gaussian::independent(mean, &sd)).collect()
}

/// A flat prior says nothing of how far to look, so many distances are tried: half of them within
/// 5 start_sd, and one in eight beyond 20, which by default is twice the start's size.
fn without_prior(score: f64) -> f64 {
    4.0 * libm::sinh(1.5 * score)
}

//! The prediction step of an ensemble.

use kalinv_linalg as linalg;
use nalgebra::DMatrix;

use super::members::{anomalies, centre, mean, row_basis, with_moments};
use crate::MethodName;
use crate::filters::Gaussian;
use crate::filters::dynamics::{Prediction, System};
use crate::method::Context;
use crate::random::standard_normal;

/// The members at which the model is run next.
pub(super) fn predict(context: &Context, system: &System, members: &DMatrix<f64>) -> DMatrix<f64> {
    let (settings, prediction) = (context.settings, system.prediction());
    let deterministic = settings.name != MethodName::Eki;
    if deterministic && prediction.noise > 0.0 && members.ncols() > members.nrows() {
        // Enough members can take on the predicted covariance itself, with no sampling error.
        let (mean, factor) = anomalies(members);
        let current = Gaussian::from_wide_factor(mean, &factor);
        let predicted = prediction.gaussian(context.problem.prior(), &current);
        return with_moments(&predicted, &row_basis(&factor));
    }
    let mut members = moved(context, members, &prediction, "evolve", deterministic);
    if let Some(beta) = settings.randomized_search {
        // SLIDES: a Markov kernel that preserves the prior, here Crank-Nicolson's.
        let search = Prediction { pull: (1.0 - beta * beta).sqrt(), widening: 1.0, noise: beta };
        members = moved(context, &members, &search, "search", false);
    }
    if let Some(alpha) = settings.inflation {
        // SLIDES has C + α C₀. Taking α C away as well keeps the spread within the prior's.
        let inflate = Prediction { pull: 1.0, widening: (1.0 - alpha).sqrt(), noise: alpha.sqrt() };
        members = moved(context, &members, &inflate, "inflate", true);
    }
    members
}

/// BKI (41), UKI (21). Noise that is `centred` leaves the mean where the prediction puts it.
fn moved(
    context: &Context,
    members: &DMatrix<f64>,
    prediction: &Prediction,
    purpose: &str,
    centred: bool,
) -> DMatrix<f64> {
    let (prior, scale) = (context.problem.prior(), prediction.pull * prediction.widening);
    let mut moved = if (prediction.pull, scale) == (1.0, 1.0) {
        linalg::copy(members)
    } else {
        let old = mean(members);
        let new = prediction.mean(prior, &old);
        let mut moved = linalg::zeros(old.len(), members.ncols());
        let columns = moved.as_mut_slice().chunks_exact_mut(old.len());
        for (out, member) in columns.zip(members.as_slice().chunks_exact(old.len())) {
            let triples = member.iter().zip(old.as_slice()).zip(new.as_slice());
            let values = triples.map(|((value, old), new)| new + (value - old) * scale);
            out.iter_mut().zip(values).for_each(|(slot, value)| *slot = value);
        }
        moved
    };
    if prediction.noise > 0.0 {
        let mut noise =
            standard_normal(&mut context.stream(purpose, 0), moved.nrows(), moved.ncols());
        if centred {
            centre(&mut noise);
        }
        for (mut member, draw) in moved.column_iter_mut().zip(noise.column_iter()) {
            member.cmpy(prediction.noise, &prior.sd, &draw, 1.0);
        }
    }
    moved
}

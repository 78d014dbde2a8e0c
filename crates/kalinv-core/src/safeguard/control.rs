//! The decisions of one iteration, from the runs at its sigma points.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::acceptance::Acceptance;
use super::levenberg_marquardt::Path;
use super::linearization::Linearization;
use super::noise::NoiseEstimate;
use super::origin::{Origin, Outputs};
use super::probe::Probe;
use super::slopes::spread_and_slopes;
use super::spacing::Spacing;
use super::time_step::TimeStep;
use super::trust_region::{Move, Search};
use super::tuning::{SPACING, TIME_STEP, TRUST_REGION};
use super::update::Update;
use crate::figure::figure;
use crate::filters::{Gaussian, Quadrature};
use crate::likelihood::Reweighing;
use crate::method::Context;
use crate::{Error, Fit};

/// What step control has learned of the model.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Control {
    pub time_step: TimeStep,
    acceptance: Acceptance,
    pub noise: NoiseEstimate,
}

/// What is to follow an iteration's sigma points.
pub(super) struct Plan {
    /// For the next mean.
    pub search: Search,
    pub needs_trial: bool,
    /// Whether its first step is all but sure to be taken.
    pub is_safe: bool,
    /// The factor that places the next sigma points.
    pub next: DMatrix<f64>,
    pub outcome: Outcome,
}

/// An iteration's result, but for the mean.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Outcome {
    pub factor: DMatrix<f64>,
    pub change: f64,
    pub fit: Fit,
    /// Whether noise may be all that still moves the estimate.
    pub at_rest: bool,
    /// [`NoiseEstimate::shift`].
    pub noise_shift: f64,
}

/// The time steps of an iteration, and the whole step that they are shares of.
struct Pace {
    /// In posterior sds.
    distance: f64,
    /// Whether it stays among the sigma points, or within what noise explains.
    near: bool,
    for_mean: f64,
    for_covariance: f64,
}

impl Control {
    /// Knowing nothing yet, with this probe under way.
    pub fn new(probe: Option<Probe>) -> Self {
        let noise = NoiseEstimate::awaiting(probe);
        Self { time_step: TimeStep::NEW, acceptance: Acceptance::NEW, noise }
    }

    /// Updates the covariance from the residuals at the filter's sigma points, and starts the search
    /// for the mean.
    pub fn plan(
        &mut self,
        context: &Context,
        filter: &Quadrature,
        residuals: DMatrix<f64>,
    ) -> Result<Plan, Error> {
        let (problem, bi_fidelity) = (context.problem, context.settings.bi_fidelity.is_some());
        let linearization = &self.linearize(context, filter, &residuals);
        let probed = self.noise.found.map(|found| found.axis);
        let spacing = Spacing::new(linearization, probed, self.time_step.has_turned);
        let update = Update::new(problem.prior(), &filter.current, linearization)?;
        let ceiling = self.acceptance.ceiling(linearization, bi_fidelity);
        let pace = self.pace(context, linearization, &update, ceiling.is_some())?;
        let factor = update.factor(pace.for_covariance)?;
        let posterior = Gaussian { mean: linearization.around.mean.clone(), factor };

        let residual = residuals.column(0).into_owned();
        // A linear model needs no correction, and under bi-fidelity one costs an expensive run.
        let correctable = !linearization.is_linear()
            && !bi_fidelity
            && problem.observed() * problem.dimension() <= TRUST_REGION.most_slopes;
        let (output_sd, slopes) =
            spread_and_slopes(problem, linearization, residuals, &posterior.factor, correctable);
        let origin = Origin {
            interior: spacing.interior(),
            path: self.path(linearization, &update, pace.for_mean)?,
            model: update.linear_model(),
            misfit: linearization.misfit,
            ceiling,
            outputs: slopes.map(|slopes| Outputs {
                residual: residual.clone(),
                slopes,
                per_scale: update.per_scale,
                time_step: pace.for_mean,
            }),
            scales: update.scales,
        };
        let search = Search::new(origin, self.acceptance.radius)?;
        self.time_step.unjudged = search.is_interior() && !search.is_damped();

        let is_held_back =
            search.is_damped() && pace.distance > SPACING.held_back && !linearization.is_noisy();
        let radius = if is_held_back { self.acceptance.radius } else { f64::MAX };
        let next = spacing.next(context, &posterior, radius);
        self.noise.plan(linearization, &next);
        // Neither part shrinks with the damping or the time step.
        let change =
            pace.distance.max(spread_change(&filter.current, &posterior) / pace.for_covariance);
        let unproven = spacing.is_too_wide() || next.outgrown;
        // A smooth model that wanders has not converged, least of all where it is known to curve.
        let may_be_unseen = match next.is_drawn_in {
            true => change < TIME_STEP.beside_curvature,
            false => pace.distance < TIME_STEP.unseen_noise,
        };
        let may_be_noise = pace.near && (ceiling.is_some() || may_be_unseen);
        let nonlinearity = linearization.nonlinearity(&posterior);
        let skews = linearization.skews(&posterior);
        let skew = skews.as_ref().map(|skews| skews.amax()).inspect(|skew| {
            context.note(format!("curvature skews the posterior's mean by {} sd", figure(*skew)));
        });
        Ok(Plan {
            needs_trial: self.acceptance.needs_trial(&search, linearization.is_noisy()),
            is_safe: search.is_interior()
                || linearization.is_noisy()
                || linearization.is_linear() && !search.is_damped(),
            search,
            next: next.around.factor,
            outcome: Outcome {
                factor: posterior.factor,
                change: if unproven { change.max(1.0) } else { change },
                fit: Fit { skew, skews, ..Fit::new(residual, Some(output_sd), nonlinearity) },
                noise_shift: self.noise.shift(linearization),
                at_rest: may_be_noise && !unproven && self.time_step.has_averaged(),
            },
        })
    }

    fn linearize(
        &mut self,
        context: &Context,
        filter: &Quadrature,
        residuals: &DMatrix<f64>,
    ) -> Linearization {
        let mut linearization =
            Linearization::new(context.problem.prior(), &filter.survey, residuals);
        let was_confirmed = self.noise.noise.is_confirmed();
        self.noise.update(context, &linearization);
        linearization.noise = self.noise.noise;
        linearization.has_misled = self.acceptance.was_misled;
        if linearization.noise.is_confirmed() && !was_confirmed {
            context.note("the trust radius is lifted, since noise may have shrunk it");
            self.acceptance.radius = f64::MAX;
        }
        linearization
    }

    /// `rough` says that misfits cannot judge steps.
    fn pace(
        &mut self,
        context: &Context,
        linearization: &Linearization,
        update: &Update,
        rough: bool,
    ) -> Result<Pace, Error> {
        if context.iterations == 0 {
            if self.acceptance.open(linearization, &update.scales) {
                self.time_step.release();
            }
        } else if linearization.is_noisy() || self.noise.is_surprised_by(linearization) {
            self.time_step.be_cautious();
        }
        let target = update.target(self.time_step.is_cautious())?;
        let distance = target.in_sds(&target.end).norm();
        let near = (&update.per_scale * &target.end).amax() <= linearization.radius()
            || distance < TIME_STEP.step_per_noise * linearization.noise.level;
        self.time_step.note(&target, &update.scales, near, rough);
        let for_mean = context.settings.step.unwrap_or_else(|| self.time_step.for_mean());
        let support = linearization.is_noisy().then(|| update.least_support());
        let for_covariance = self.time_step.for_covariance(support).unwrap_or(for_mean);
        context.note(format!(
            "the whole step is {} sd; the time step is {} for the mean and {} for the covariance",
            figure(distance),
            figure(for_mean),
            figure(for_covariance)
        ));
        Ok(Pace { distance, near, for_mean, for_covariance })
    }

    fn path(
        &self,
        linearization: &Linearization,
        update: &Update,
        time_step: f64,
    ) -> Result<Path, Error> {
        let cautious = self.time_step.is_cautious();
        if !(linearization.noise.is_confirmed() && self.time_step.has_averaged()) {
            return update.path(time_step, cautious);
        }
        // The earlier precision is free of the noise that discounts the new slopes. It would outweigh
        // them, and the mean would creep.
        let whole = update.path(1.0, cautious)?;
        Ok(Path { end: whole.end * time_step, ..whole })
    }

    /// Puts what it has measured in terms of new weights.
    pub fn rescale(&mut self, by: Reweighing) {
        self.noise.rescale(by.differences);
        self.acceptance.rescale(by.misfit);
    }

    /// Learns from how a search ended.
    pub fn note_move(&mut self, chosen: &Move) {
        self.acceptance.note(chosen);
        if chosen.predicted {
            self.time_step.lengthen();
        }
    }
}

/// The largest relative change of an sd, either marginal or given the dimensions before it.
fn spread_change(before: &Gaussian, after: &Gaussian) -> f64 {
    let (before, after) = (&before.factor, &after.factor);
    let change = |index: usize| {
        let marginal = after.row(index).norm() / before.row(index).norm();
        let conditional = after[(index, index)] / before[(index, index)];
        (marginal - 1.0).abs().max((conditional - 1.0).abs())
    };
    (0..before.nrows()).map(change).fold(0.0, f64::max)
}

//! How each method begins from a Gaussian near its answer.

use kalinv_linalg::product;
use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::doubts::Expectations;
use crate::MethodName::{Cbs, Eaki, Eki, Eks, Etki, Exki, Pcn, Rwm, Stretch, Uki, Uks};
use crate::fidelity::Gap;
use crate::filters::{Gaussian, initial_ensemble};
use crate::method::Context;
use crate::samplers::Sampler;
use crate::state::State;
use crate::{Dynamics, Error, Inversion, Problem, Settings, Standing, Warning};

/// A head start holds a full covariance.
const MOST_DIMENSIONS: usize = 2000;

/// Where an inversion begins, from a [`Precedent`](crate::Precedent). Every later release reads it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HeadStart {
    pub(super) start: Gaussian,
    /// The factor that places the first sigma points, under step control.
    pub(super) spacing: DMatrix<f64>,
    pub(super) is_rehearsed: bool,
    /// What is known of the cheap model, which a search that hardly moves could not measure again.
    pub(super) gap: Gap,
    pub(super) expectations: Expectations,
}

impl HeadStart {
    /// Whether the earlier runs had a part in it, and not just the earlier answer.
    pub fn uses_runs(&self) -> bool {
        self.is_rehearsed
    }

    /// That it may have kept the inversion from a better answer, given the other `warnings`.
    pub fn warning(
        &self,
        problem: &Problem,
        standing: &Standing,
        warnings: &[Warning],
    ) -> Option<Warning> {
        self.expectations.warning(problem, standing, warnings)
    }
}

/// Why these settings cannot begin anywhere but at the problem's own start, if so.
pub(super) fn hindrance(problem: &Problem, settings: &Settings) -> Option<String> {
    let (name, n) = (settings.name, problem.dimension());
    // These would take the earlier answer for a prior, and count its data twice.
    let remembers = |what: &str| Some(format!("{what} must begin from the prior"));
    match (name, settings.dynamics.unwrap_or_default()) {
        (_, Dynamics::Transport) => remembers("transport"),
        (_, Dynamics::Classic) => remembers("the classic dynamics"),
        _ if settings.initial_ensemble.is_some() => Some("an `initial_ensemble` is given".into()),
        (Eki | Eaki | Etki, _) if Inversion::largest_batch(problem, settings) <= n => {
            remembers("an ensemble with no more members than dimensions")
        }
        (Uki | Exki | Eki | Eaki | Etki | Eks | Uks | Cbs | Rwm | Pcn | Stretch, _) => {
            (n > MOST_DIMENSIONS).then(|| format!("there are over {MOST_DIMENSIONS} dimensions"))
        }
        _ => remembers(&name.to_string()),
    }
}

impl Inversion {
    /// Starts an inversion from a head start that was chosen for this problem and these settings.
    ///
    /// # Errors
    ///
    /// As [`new`](Self::new), and if the head start does not suit them.
    pub fn with_head_start(
        problem: &Problem,
        mut settings: Settings,
        head_start: &HeadStart,
    ) -> Result<Self, Error> {
        let (start, n) = (head_start.start.clone(), problem.dimension());
        if start.mean.len() != n || hindrance(problem, &settings).is_some() {
            return Err(Error::invalid("head_start", "the head start is for another inversion"));
        }
        let context = Context::new(problem, &settings, 0, 0);
        let mut state = match settings.name {
            Uki | Exki => State::beginning_at(&context, start)?,
            Uks => State::Sampler(Sampler::uks(&context, start)?.into()),
            _ => {
                let count = Self::largest_batch(problem, &settings);
                settings.initial_ensemble = Some(members(&context, &start, count)?);
                return Self::new(problem, settings);
            }
        };
        if let State::StepControl(method) = &mut state {
            method.expect_arrival(head_start.spacing.clone());
        }
        Ok(Self::with_state(&context, state)?.with_gap(head_start.gap.clone()))
    }
}

/// The method's usual members, moved from the problem's start to `start`.
fn members(context: &Context, start: &Gaussian, count: usize) -> Result<DMatrix<f64>, Error> {
    let prior = context.problem.prior();
    let standard = initial_ensemble(context, count)?
        .map_with_location(|row, _, value| (value - prior.start[row]) / prior.start_sd[row]);
    let mut members = product(&start.factor, &standard);
    members.column_iter_mut().for_each(|mut member| member += &start.mean);
    Ok(members)
}

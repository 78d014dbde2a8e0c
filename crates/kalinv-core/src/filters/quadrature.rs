//! The filters that carry a Gaussian: `uki`, BKI (38)-(40), and `exki`, UKI (14)-(15).

use kalinv_linalg as linalg;
use serde::{Deserialize, Serialize};

use super::dynamics::System;
use super::gaussian::Gaussian;
use super::prior_rows::prior_evidence;
use super::progress::{Iteration, meets_discrepancy};
use super::stencil::Stencil;
use super::survey::Survey;
use crate::kernel::{Analysis, Evidence};
use crate::method::{Context, Points, Residuals};
use crate::problem::LatentPrior;
use crate::{Error, Fit};

/// A Gaussian, and the runs under way to update it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Quadrature {
    /// The answer as of the last whole iteration.
    pub current: Gaussian,
    pub survey: Survey,
}

impl Quadrature {
    pub fn new(context: &Context, system: &System, current: Gaussian) -> Self {
        let (prior, settings) = (context.problem.prior(), context.settings);
        let predicted = system.prediction().gaussian(prior, &current);
        Self { current, survey: Survey::new(Stencil::of(settings), settings.jacobian, predicted) }
    }

    /// BKI (40): the analysis of `data`, which are in the coordinates of `predicted`.
    pub fn analyse(
        prior: &LatentPrior,
        system: &System,
        predicted: &Gaussian,
        data: Evidence,
        weight: f64,
    ) -> Result<Analysis, Error> {
        let of_prior = || prior_evidence(prior, &predicted.mean, &predicted.factor, weight);
        Analysis::new(&system.augment(data, weight, of_prior))
    }

    /// One published iteration, once the survey is complete.
    pub(super) fn tell(
        &mut self,
        context: &Context,
        system: &mut System,
        points: &Points,
        residuals: Residuals,
    ) -> Result<Option<Iteration>, Error> {
        let Some(mut residuals) = self.survey.tell(points, residuals)? else { return Ok(None) };
        self.survey.reweigh(context, &mut residuals)?;
        let (problem, settings) = (context.problem, context.settings);
        let (prior, n, stencil) = (problem.prior(), problem.dimension(), Stencil::of(settings));
        let mut data = stencil.evidence(n, &residuals, system.largest_weight());

        let prediction = system.prediction();
        let narrowing = prediction.widening.powi(-2);
        let residual = residuals.column(0).into_owned();
        let (none_failed, weight) = (vec![false; residuals.ncols()], stencil.weight(n) * narrowing);
        let output_sd = problem.output_sd(&residuals, &none_failed, residual.as_slice(), weight);
        let nonlinearity = stencil.nonlinearity(n, &data).map(|departure| departure * narrowing);
        let mut fit = Fit::new(residual, Some(output_sd), nonlinearity);

        let mut predicted = self.survey.around.clone();
        let stepped_back = predicted.mean != prediction.mean(prior, &self.current.mean);
        if stepped_back && !system.forgets() {
            // A mean that stepped back is then only where the model is linearized.
            let offset = predicted.coordinates(&self.current.mean);
            data.residual += linalg::apply(data.sensitivity.columns(0, n), offset.as_slice());
            predicted.mean.copy_from(&self.current.mean);
        }
        let fits = meets_discrepancy(settings, &fit);
        let weight = if fits { 0.0 } else { system.advance(&data, problem.observed()) };
        let updated = predicted.updated(&Self::analyse(prior, system, &predicted, data, weight)?);
        if system.convergence().is_some() {
            // No run follows the last step, which may be a long one.
            fit.residual +=
                stencil.change(&residuals, &self.survey.around.coordinates(&updated.mean));
        }

        let change = updated.distance(&self.current);
        self.survey.move_to(prediction.gaussian(prior, &updated), None);
        self.current = updated;
        Ok(Some(Iteration { marginals: (&self.current).into(), change, stepped_back, fit }))
    }
}

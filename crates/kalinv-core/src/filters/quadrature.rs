//! The filters that carry a Gaussian: `uki`, BKI (38)-(40), and `exki`, UKI (14)-(15).

use kalinv_linalg as linalg;
use serde::{Deserialize, Serialize};

use super::dynamics::System;
use super::gaussian::Gaussian;
use super::prior_rows::prior_evidence;
use super::progress::{Iteration, meets_discrepancy};
use super::stencil::Stencil;
use super::survey::Survey;
use crate::kernel::Analysis;
use crate::method::{Context, Points, Residuals};
use crate::{Error, Fit};

/// A Gaussian, and the runs under way to update it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Quadrature {
    pub current: Gaussian,
    survey: Survey,
}

impl Quadrature {
    pub fn new(context: &Context, system: &System) -> Self {
        let (prior, settings) = (context.problem.prior(), context.settings);
        let current = Gaussian::independent(&prior.start, &prior.start_sd);
        let predicted = system.prediction().gaussian(prior, &current);
        Self {
            current,
            survey: Survey::new(Stencil::of(settings), settings.jacobian, predicted, None),
        }
    }

    pub fn ask(&self) -> Points {
        self.survey.ask()
    }

    pub fn tell(
        &mut self,
        context: &Context,
        system: &mut System,
        points: &Points,
        residuals: Residuals,
    ) -> Result<Option<Iteration>, Error> {
        let Some(residuals) = self.survey.tell(points, residuals)? else { return Ok(None) };
        let (problem, settings) = (context.problem, context.settings);
        let (prior, n, stencil) = (problem.prior(), problem.dimension(), Stencil::of(settings));
        let mut data = stencil.evidence(n, &residuals, system.largest_weight());

        let prediction = system.prediction();
        let narrowing = prediction.widening.powi(-2);
        let residual = residuals.column(0).into_owned();
        let (none_failed, weight) = (vec![false; residuals.ncols()], stencil.weight(n) * narrowing);
        let mut fit = Fit {
            output_sd: Some(problem.output_sd(
                &residuals,
                &none_failed,
                residual.as_slice(),
                weight,
            )),
            nonlinearity: stencil.nonlinearity(n, &data).map(|departure| departure * narrowing),
            residual,
        };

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
        let of_prior = || prior_evidence(prior, &predicted.mean, &predicted.factor, weight);
        let evidence = system.augment(data, weight, of_prior);
        let updated = predicted.updated(&Analysis::new(&evidence)?);
        if system.convergence().is_some() {
            // No run follows the last step, which may be a long one.
            fit.residual +=
                stencil.change(&residuals, &self.survey.around.coordinates(&updated.mean));
        }

        let change = updated.distance(&self.current);
        let next = prediction.gaussian(prior, &updated);
        let worked = self.survey.around.mean.clone();
        self.survey = Survey::new(stencil, settings.jacobian, next, Some(worked));
        self.current = updated;
        Ok(Some(Iteration { marginals: (&self.current).into(), change, stepped_back, fit }))
    }
}

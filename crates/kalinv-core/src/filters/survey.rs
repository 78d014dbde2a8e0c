//! Running the model on a stencil, through as many batches as its failures call for.

use kalinv_linalg as linalg;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::gaussian::Gaussian;
use super::repair::Repair;
use super::retreat::Retreat;
use super::stencil::Stencil;
use crate::Error;
use crate::likelihood::{Base, LinearModel, Reweighing};
use crate::method::{Anchor, Context, Points, Residuals};

/// The runs of one iteration of a Gaussian filter.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Survey {
    pub stencil: Stencil,
    /// Whether the model's Jacobian at the mean stands in for the other points.
    jacobian: bool,
    /// The Gaussian that the points are placed by. Its mean moves back if the model fails there.
    pub around: Gaussian,
    /// The mean of the survey before.
    last_worked: Option<DVector<f64>>,
    stage: Stage,
    /// Whether several replacements of a failed point are run at once.
    #[serde(default)]
    pub eager: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
enum Stage {
    #[default]
    Whole,
    /// The points around a mean that has been run, and has this residual.
    Around(DVector<f64>),
    /// The mean is tried alone, since the other points would be wasted if it failed again.
    Retreat(Retreat),
    Repair(Repair),
}

impl Survey {
    pub fn new(stencil: Stencil, jacobian: bool, around: Gaussian) -> Self {
        Self { stencil, jacobian, around, last_worked: None, stage: Stage::Whole, eager: false }
    }

    /// Starts the next survey. `at_mean` is the residual at its mean, if that has been run.
    pub fn move_to(&mut self, around: Gaussian, at_mean: Option<DVector<f64>>) {
        self.last_worked = Some(std::mem::replace(&mut self.around, around).mean);
        self.stage = at_mean.map_or(Stage::Whole, Stage::Around);
    }

    /// Whether the batch is the stencil itself, and not a second try at some of its points.
    pub fn is_first_batch(&self) -> bool {
        matches!(self.stage, Stage::Whole | Stage::Around(_))
    }

    /// The residual at the mean, if the first batch leaves the mean out.
    pub fn known_mean(&self) -> Option<&DVector<f64>> {
        match &self.stage {
            Stage::Around(residual) => Some(residual),
            _ => None,
        }
    }

    pub fn ask(&self) -> Points {
        let (mean, stencil) = (&self.around.mean, || self.stencil.points(&self.around));
        let (latent, accurate, anchor) = match &self.stage {
            Stage::Repair(repair) => return repair.ask(&stencil(), self.eager),
            Stage::Around(residual) => {
                let anchor = Anchor::Known { point: mean.clone(), residual: residual.clone() };
                (stencil().remove_column(0), 0, anchor)
            }
            Stage::Whole if !self.jacobian => (stencil(), 1, Anchor::FirstPoint),
            Stage::Whole | Stage::Retreat(_) => {
                (DMatrix::from_column_slice(mean.len(), 1, mean.as_slice()), 1, Anchor::FirstPoint)
            }
        };
        Points { latent, accurate, anchor, jacobian: self.jacobian }
    }

    /// Returns the residuals at the stencil's points, m × count, once it has them all.
    pub fn tell(
        &mut self,
        points: &Points,
        residuals: Residuals,
    ) -> Result<Option<DMatrix<f64>>, Error> {
        let count = self.stencil.count(self.around.mean.len());
        let repair = match (std::mem::take(&mut self.stage), &residuals.jacobian) {
            (Stage::Repair(mut repair), _) => {
                repair.tell(&residuals, self.eager)?;
                repair
            }
            (Stage::Around(at_mean), _) => {
                let mut matrix = residuals.matrix.insert_column(0, 0.0);
                matrix.set_column(0, &at_mean);
                Repair::new(matrix, &[&[false], &residuals.failed[..]].concat())
            }
            (stage, _) if residuals.failed[0] => {
                self.retreat(stage, points, &residuals)?;
                return Ok(None);
            }
            (_, Some(jacobian)) if self.jacobian => {
                return Ok(Some(self.linearized(&residuals.matrix, jacobian)));
            }
            (Stage::Retreat(_), _) => Repair::around(residuals.matrix.as_slice(), count),
            (Stage::Whole, _) => Repair::new(residuals.matrix, &residuals.failed),
        };
        if repair.is_complete() {
            return Ok(Some(repair.into_residuals()));
        }
        self.stage = Stage::Repair(repair);
        Ok(None)
    }

    /// [`Context::reweigh`], for the residuals that [`tell`](Self::tell) returned.
    pub fn reweigh(
        &self,
        context: &Context,
        residuals: &mut DMatrix<f64>,
    ) -> Result<Option<Reweighing>, Error> {
        context.reweigh(residuals, |residuals| {
            LinearModel::regress(&self.stencil.points(&self.around), residuals, Base::First)
        })
    }

    fn retreat(
        &mut self,
        stage: Stage,
        points: &Points,
        residuals: &Residuals,
    ) -> Result<(), Error> {
        let retreat = if let Stage::Retreat(mut retreat) = stage {
            retreat.step_back()?;
            retreat
        } else {
            Retreat::new(self.around.mean.clone(), self.last_worked.as_ref(), points, residuals)?
        };
        self.around.mean = retreat.point();
        self.stage = Stage::Retreat(retreat);
        Ok(())
    }

    /// UKI (13) at the stencil's points.
    fn linearized(&self, at_mean: &DMatrix<f64>, jacobian: &DMatrix<f64>) -> DMatrix<f64> {
        let origin = DVector::zeros(self.around.mean.len());
        let offsets = self.stencil.points(&Gaussian { mean: origin, ..self.around.clone() });
        let mut residuals = linalg::product(jacobian, &offsets);
        residuals.column_iter_mut().for_each(|mut residual| residual += at_mean.column(0));
        residuals
    }
}

//! Running the model on a stencil, through as many batches as its failures call for.

use kalinv_linalg as linalg;
use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::gaussian::Gaussian;
use super::repair::Repair;
use super::retreat::Retreat;
use super::stencil::Stencil;
use crate::Error;
use crate::method::{Anchor, Points, Residuals};

/// The runs of one iteration of a Gaussian filter.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Survey {
    stencil: Stencil,
    /// Whether the model's Jacobian at the mean stands in for the other points.
    jacobian: bool,
    /// The Gaussian that the points are placed by. Its mean moves back if the model fails there.
    pub around: Gaussian,
    /// The mean of the survey before.
    last_worked: Option<DVector<f64>>,
    stage: Stage,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
enum Stage {
    #[default]
    Whole,
    /// The mean is tried alone, since the other points would be wasted if it failed again.
    Retreat(Retreat),
    Repair(Repair),
}

impl Survey {
    pub fn new(
        stencil: Stencil,
        jacobian: bool,
        around: Gaussian,
        last_worked: Option<DVector<f64>>,
    ) -> Self {
        Self { stencil, jacobian, around, last_worked, stage: Stage::Whole }
    }

    pub fn ask(&self) -> Points {
        let latent = match &self.stage {
            Stage::Repair(repair) => return repair.ask(&self.stencil.points(&self.around)),
            Stage::Whole if !self.jacobian => self.stencil.points(&self.around),
            Stage::Whole | Stage::Retreat(_) => {
                DMatrix::from_column_slice(self.around.mean.len(), 1, self.around.mean.as_slice())
            }
        };
        Points { latent, accurate: 1, anchor: Anchor::FirstPoint, jacobian: self.jacobian }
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
                repair.tell(&residuals)?;
                repair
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

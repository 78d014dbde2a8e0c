//! Running the model on one cloud of sigma points, through as many batches as failures call for.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use super::cloud::Cloud;
use crate::Error;
use crate::filters::{Repair, Retreat};
use crate::method::{Anchor, Context, Points, Residuals};

/// The twin is this share of the first sigma point's offset nearer to the mean: so near that a
/// smooth model gives the same outputs, yet far enough to set a chaotic one on another course.
pub(super) const TWIN_OFFSET: f64 = 1e-4;

/// What the runs on a cloud gave.
pub(super) struct Sample {
    /// m × count, at the stencil's points.
    pub residuals: DMatrix<f64>,
    /// The norm of the difference between the first sigma point's residual and its twin's.
    pub twin_gap: Option<f64>,
}

/// The runs on a cloud that are under way.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Runs {
    stage: Stage,
    twin_gap: Option<f64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
enum Stage {
    /// The mean with its sigma points.
    #[default]
    Whole,
    /// The sigma points, around a mean with this residual.
    Around(DVector<f64>),
    /// The start failed, so points on the way to a sigma point that worked are tried alone.
    Retreat(Retreat),
    /// Failed points are replaced.
    Repair { repair: Repair },
}

/// A batch of one point.
pub(super) fn single(point: &DVector<f64>, accurate: bool, anchor: Anchor) -> Points {
    let latent = DMatrix::from_column_slice(point.len(), 1, point.as_slice());
    Points { latent, accurate: accurate.into(), anchor, jacobian: false }
}

impl Runs {
    /// `at_mean` is the residual at the cloud's mean, if a trial has given it.
    pub fn new(at_mean: Option<DVector<f64>>) -> Self {
        Self { stage: at_mean.map_or(Stage::Whole, Stage::Around), twin_gap: None }
    }

    pub fn ask(&self, cloud: &Cloud) -> Points {
        let mean = &cloud.around.mean;
        let with_twin = || {
            let points = cloud.points();
            if !cloud.twin {
                return points;
            }
            let (twin, count) = (points.column(1).lerp(mean, TWIN_OFFSET), points.ncols());
            let mut points = points.insert_column(count, 0.0);
            points.set_column(count, &twin);
            points
        };
        let (latent, accurate, anchor) = match &self.stage {
            Stage::Whole => (with_twin(), 1, Anchor::FirstPoint),
            Stage::Around(residual) => {
                let anchor = Anchor::Known { point: mean.clone(), residual: residual.clone() };
                (with_twin().remove_column(0), 0, anchor)
            }
            Stage::Retreat(_) => return single(mean, true, Anchor::FirstPoint),
            Stage::Repair { repair } => return repair.ask(&cloud.points()),
        };
        Points { latent, accurate, anchor, jacobian: false }
    }

    /// Returns the sample once it is complete. The cloud moves if the model fails at the start.
    pub fn tell(
        &mut self,
        context: &Context,
        cloud: &mut Cloud,
        points: &Points,
        mut told: Residuals,
    ) -> Result<Option<Sample>, Error> {
        let next = match std::mem::take(&mut self.stage) {
            Stage::Whole if told.failed[0] && context.iterations > 0 => {
                return Err(Error::TooManyFailures(
                    "the model failed at the new mean, on the way back to where it last worked, and there too; fix the model and resume".into(),
                ));
            }
            Stage::Whole if told.failed[0] => {
                Stage::Retreat(Retreat::new(cloud.around.mean.clone(), None, points, &told)?)
            }
            Stage::Retreat(mut retreat) if told.failed[0] => {
                retreat.step_back()?;
                Stage::Retreat(retreat)
            }
            Stage::Retreat(_) => Stage::Around(told.matrix.column(0).into_owned()),
            Stage::Whole => self.after_cloud(cloud, told.matrix, told.failed),
            Stage::Around(at_mean) => {
                let mut residuals = told.matrix.insert_column(0, 0.0);
                residuals.set_column(0, &at_mean);
                told.failed.insert(0, false);
                self.after_cloud(cloud, residuals, told.failed)
            }
            Stage::Repair { mut repair } => {
                repair.tell(&told)?;
                Stage::Repair { repair }
            }
        };
        match next {
            Stage::Repair { repair } if repair.is_complete() => {
                return Ok(Some(Sample {
                    residuals: repair.into_residuals(),
                    twin_gap: self.twin_gap,
                }));
            }
            Stage::Retreat(ref retreat) => cloud.around.mean = retreat.point(),
            _ => {}
        }
        self.stage = next;
        Ok(None)
    }

    fn after_cloud(
        &mut self,
        cloud: &Cloud,
        mut residuals: DMatrix<f64>,
        mut failed: Vec<bool>,
    ) -> Stage {
        let count = failed.len() - usize::from(cloud.twin);
        if cloud.twin {
            self.twin_gap = (!failed[1] && !failed[count])
                .then(|| residuals.column(1).metric_distance(&residuals.column(count)));
            residuals = residuals.remove_column(count);
            failed.truncate(count);
        }
        Stage::Repair { repair: Repair::new(residuals, &failed) }
    }
}

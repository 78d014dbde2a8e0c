//! Reading version 1 of the state, of which the estimate and the sigma points are kept.

use nalgebra::DVector;
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::probe::Probe;
use super::safeguarded::{Safeguarded, Stage};
use crate::filters::{Gaussian, Quadrature, Stencil, Survey};

#[derive(Deserialize)]
pub(crate) struct FirstVersion {
    estimate: Gaussian,
    cloud: SigmaPoints,
    stage: FirstStage,
}

#[derive(Deserialize)]
struct SigmaPoints {
    stencil: Stencil,
    around: Gaussian,
    twin: bool,
}

#[derive(Deserialize)]
enum FirstStage {
    Cloud { runs: Runs, unjudged: Option<Unjudged> },
    Trial(IgnoredAny),
}

#[derive(Deserialize)]
struct Runs {
    stage: RunsStage,
}

#[derive(Deserialize)]
enum RunsStage {
    Whole,
    Around(DVector<f64>),
    Retreat(IgnoredAny),
    Repair(IgnoredAny),
}

#[derive(Deserialize)]
struct Unjudged {
    origin: Origin,
}

#[derive(Deserialize)]
struct Origin {
    interior: Gaussian,
}

impl From<FirstVersion> for Safeguarded {
    /// At the end of an iteration, where checkpoints were made, the batch asked for still serves.
    fn from(FirstVersion { estimate, cloud, stage }: FirstVersion) -> Self {
        let (runs, origin) = match stage {
            FirstStage::Cloud { runs, unjudged } => (Some(runs.stage), unjudged),
            FirstStage::Trial(_) => (None, None),
        };
        let (stage, at_mean) = match runs {
            Some(RunsStage::Whole) => (Stage::Survey { unjudged: None }, None),
            Some(RunsStage::Around(residual)) => (Stage::Survey { unjudged: None }, Some(residual)),
            _ => (Stage::Foreign, None),
        };
        let mut survey = Survey::new(cloud.stencil, false, cloud.around.clone());
        if let Some(Unjudged { origin }) = origin {
            survey.around = origin.interior;
            survey.move_to(cloud.around, at_mean);
        } else if at_mean.is_some() {
            survey.move_to(cloud.around, at_mean);
        }
        let probe =
            cloud.twin.then_some(Probe { axis: 0, twin: true, midpoint: false, behind: false });
        Self::over(Quadrature { current: estimate, survey }, stage, probe)
    }
}

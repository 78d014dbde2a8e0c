//! A model that gives its old outputs for the data may yet give other forecasts.

use std::collections::BTreeMap;

use kalinv_core::Forecast;
use kalinv_protocol::Fidelity;
use nalgebra::DMatrix;

use super::members::Members;
use super::outputs::Output;
use crate::config::Setup;
use crate::error::Result;
use crate::store::Folder;

/// A change of so many of a forecast's sds, or of so small a share of its size, is none.
const SAME: (f64, f64) = (0.01, 1e-9);

/// For each forecast, how far the latest `--test-model` found its values from those in the journal.
#[derive(Debug)]
pub struct Changes(Vec<(String, BTreeMap<usize, f64>)>);

impl Changes {
    pub fn find(setup: &Setup, folder: &Folder, members: &Members) -> Result<Self> {
        let tested = Members::with_partial(setup, folder.testing_model())?;
        let mut changes = Vec::new();
        for member in tested.of(Fidelity::High) {
            let point = tested.points(&[member])?;
            let Some(original) = members.at([point.as_slice()].into_iter()) else { continue };
            let mut outputs = Output::forecasts(setup);
            Output::gather(&mut outputs, setup, members, &original)?;
            let old: Vec<DMatrix<f64>> = outputs.iter().map(|own| own.values.clone()).collect();
            Output::gather(&mut outputs, setup, &tested, &[member])?;
            for (output, old) in outputs.into_iter().zip(old) {
                let change = |(old, new): (&f64, &f64)| (new - old).abs() - SAME.1 * old.abs();
                let own = old.iter().zip(&output.values).map(change).enumerate();
                let own = own.map(|(value, by)| (output.index(value), by)).collect();
                changes.push((output.name, own));
            }
        }
        Ok(Self(changes))
    }

    /// Takes the figures from a forecast that has changed, and says why.
    pub fn apply(&self, output: &mut Output, forecast: &mut Forecast) {
        let sds = &forecast.summary.sd;
        let differs = |own: &BTreeMap<usize, f64>| {
            (sds.iter().enumerate()).any(|(value, sd)| {
                own.get(&output.index(value)).is_some_and(|by| *by > SAME.0 * sd)
            })
        };
        if self.0.iter().any(|(name, own)| *name == output.name && differs(own)) {
            *forecast = Forecast::of_samples(&DMatrix::zeros(0, sds.len()), &[]);
            output.fault =
                Some("`--test-model` found that the model now gives other values".into());
        }
    }
}

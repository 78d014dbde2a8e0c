//! A folder that is ready for a run of the model at the estimate.

use std::fs;
use std::path::Path;

use kalinv_engine::calibration::{Snapshot, load_for, stage};
use kalinv_engine::error::{Error, IoContext, Result};
use kalinv_engine::store::Manifest;

use crate::console;

pub fn prepare(snapshot: &Snapshot, target: &Path) -> Result<()> {
    if target.exists() && !fs::read_dir(target).is_ok_and(|mut entries| entries.next().is_none()) {
        return Err(Error::Input(format!(
            "{} already holds files. Give --templates a new or empty folder",
            target.display()
        )));
    }
    let (setup, _) = load_for(&snapshot.folder, Manifest::invocation(&snapshot.folder)?)?;
    let point = snapshot.result.best_point();
    for experiment in &setup.experiments {
        let own = target.join(experiment.name.map(|name| name.escaped()).unwrap_or_default());
        let folder =
            fs::create_dir_all(&own).and_then(|()| fs::canonicalize(&own)).to("create", &own)?;
        let mut request = experiment.request_at(&setup.problem, setup.problem.start());
        // The config may have been edited since, and the folder has what was calibrated.
        let layout = snapshot.stored.layout.with_fixed_of(&experiment.layout, &setup.layout);
        request.parameters = layout.values(&snapshot.stored.problem, point.as_slice());
        stage(&folder, &experiment.models.high.staging, &request)?;
    }
    let has_names = setup.experiments.iter().any(|own| own.name.is_some());
    console::print(&format!(
        "{} has the model's input files at the estimate{}. Start the command of [model] in it.\n",
        target.display(),
        if has_names { ", with a folder for each experiment" } else { "" }
    ))
}

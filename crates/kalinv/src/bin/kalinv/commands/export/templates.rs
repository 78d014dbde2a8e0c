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
    let mut request = setup.request_at(setup.problem.start());
    request.parameters = snapshot
        .stored
        .layout
        .values(&snapshot.stored.problem, snapshot.result.best_point().as_slice());
    let folder =
        fs::create_dir_all(target).and_then(|()| fs::canonicalize(target)).to("create", target)?;
    stage(&folder, &setup.models.high.staging, &request)?;
    console::print(&format!(
        "{} has the model's input files at the estimate. Start the command of [model] in it.\n",
        target.display()
    ))
}

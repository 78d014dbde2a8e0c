//! A calibration's folder as it stands, read without its lock or its config.

use std::path::Path;

use crate::error::{Error, Result};
use crate::store::checkpoint::Checkpoint;
use crate::store::{Folder, StoredProblem};

pub struct Snapshot {
    pub folder: Folder,
    pub stored: StoredProblem,
    pub checkpoint: Checkpoint,
}

impl Snapshot {
    pub fn open(path: &Path) -> Result<Self> {
        let folder = Folder::existing(path)?;
        match (StoredProblem::read(&folder)?, Checkpoint::newest(&folder)?) {
            (Some(stored), Some(checkpoint)) => Ok(Self { folder, stored, checkpoint }),
            _ => Err(Error::Input(format!(
                "{0} has only just been started, or is damaged. `kalinv resume {0}` repairs it",
                path.display()
            ))),
        }
    }
}

//! What a calibration's own runs say of the shape of its posterior.

use kalinv_core::Warning;
use serde::{Deserialize, Serialize};

use super::{Folder, read_sealed, write_sealed};
use crate::error::Result;

#[derive(Debug, Serialize, Deserialize)]
pub struct StoredShape {
    pub iteration: u64,
    pub warning: Option<Warning>,
}

impl StoredShape {
    /// Of the estimate after this iteration. It is a cache, so one that cannot be read is absent.
    pub fn read(folder: &Folder, iteration: u64) -> Option<Self> {
        read_sealed::<Self>(&folder.shape()).ok()?.filter(|own| own.iteration == iteration)
    }

    pub fn write(&self, folder: &Folder) -> Result<()> {
        write_sealed(&folder.shape(), self)
    }
}

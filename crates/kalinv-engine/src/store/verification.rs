//! The outcome of `kalinv verify`.

use kalinv_core::Verification;
use serde::{Deserialize, Serialize};

use super::{Folder, Tally, read_sealed, write_sealed};
use crate::error::Result;

#[derive(Debug, Serialize, Deserialize)]
pub struct StoredVerification {
    pub verification: Verification,
    pub tally: Tally,
}

impl StoredVerification {
    /// Of the estimate after this iteration. A calibration that goes on leaves it behind.
    pub fn read(folder: &Folder, iteration: u64) -> Result<Option<Self>> {
        read_sealed(&folder.verifying(iteration).verification())
    }

    pub fn write(&self, folder: &Folder, iteration: u64) -> Result<()> {
        write_sealed(&folder.verifying(iteration).verification(), self)
    }
}

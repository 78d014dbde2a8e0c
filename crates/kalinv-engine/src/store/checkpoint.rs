//! The method's state at the end of an iteration.

use std::fs;
use std::path::PathBuf;

use kalinv_core::Inversion;
use kalinv_exec::log;
use serde::{Deserialize, Serialize};

use super::{Folder, Tally, read_sealed, write_sealed};
use crate::error::{IoContext, Result};

/// Older ones are removed: the journal can rebuild any of them.
const KEPT: u64 = 3;

#[derive(Debug, Serialize, Deserialize)]
pub struct Checkpoint {
    pub inversion: Inversion,
    pub tally: Tally,
    /// The records of later iterations lie past this byte of the journal.
    pub journal_offset: u64,
}

impl Checkpoint {
    pub fn write(&self, folder: &Folder) -> Result<()> {
        let iteration = self.inversion.iterations();
        fs::create_dir_all(folder.checkpoints()).to("create", &folder.checkpoints())?;
        write_sealed(&path(folder, iteration), self)?;
        if let Some(old) = iteration.checked_sub(KEPT) {
            // One that stays behind does no harm.
            let _ = fs::remove_file(path(folder, old));
        }
        Ok(())
    }

    /// The newest whole checkpoint. Says so if a newer one is damaged.
    pub fn newest(folder: &Folder) -> Result<Option<Self>> {
        let entries = fs::read_dir(folder.checkpoints()).into_iter().flatten().flatten();
        let mut iterations: Vec<u64> = entries
            .filter_map(|entry| entry.file_name().to_str()?.strip_suffix(".bin")?.parse().ok())
            .collect();
        iterations.sort_unstable();
        for iteration in iterations.into_iter().rev() {
            let path = path(folder, iteration);
            match read_sealed(&path)? {
                Some(checkpoint) => return Ok(Some(checkpoint)),
                None => log::warn(format!(
                    "{} is damaged; falling back to an earlier state and the journal",
                    path.display()
                )),
            }
        }
        Ok(None)
    }
}

fn path(folder: &Folder, iteration: u64) -> PathBuf {
    folder.checkpoints().join(format!("{iteration:06}.bin"))
}

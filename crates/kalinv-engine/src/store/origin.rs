//! `origin.bin`: what a calibration took from an earlier one, which may be gone by now.

use kalinv_core::HeadStart;
use kalinv_data::Other;
use kalinv_protocol::Fidelity;
use rmp_serde::encode::write_named;
use serde::de::IgnoredAny;
use serde::{Deserialize, Serialize};

use super::sealed::{Sealed, write_sealed_values};
use super::{Folder, read_sealed};
use crate::config::ExperimentName;
use crate::error::Result;

pub(super) const ORIGIN_FILE: &str = "origin.bin";

#[derive(Debug, Serialize, Deserialize)]
pub struct Origin {
    /// The earlier calibration's.
    pub id: u64,
    pub reuse: Reuse,
    /// `None` if the method begins at its own start.
    pub head_start: Option<HeadStart>,
    /// Whether the earlier calibration, or its verification, had found more than one mode.
    #[serde(default)]
    pub had_several_modes: bool,
}

/// `from` in result.json.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Reuse {
    /// As the user named it.
    pub folder: String,
    /// Those that it had finished.
    pub iterations: u64,
    /// Whether its answer was the start.
    pub answer: bool,
    pub runs: usize,
    /// Those whose outputs the runs had, as results call them.
    pub observations: Vec<String>,
    /// What was not used, and why: a sentence each.
    pub not_reused: Vec<String>,
}

/// A run that the first batch asks for, and that the earlier calibration has made.
#[derive(Debug, Serialize, Deserialize)]
pub struct ReusedRun {
    /// In the new latent space.
    pub point: Vec<f64>,
    pub fidelity: Fidelity,
    pub experiment: Option<ExperimentName>,
    /// The fingerprint of the model that it was found good for.
    pub model: u64,
    /// Of the new observations.
    pub outputs: Vec<f64>,
    pub other_outputs: (Vec<Other>, Vec<f64>),
}

impl Origin {
    /// `None` if it is absent or damaged.
    pub fn read(folder: &Folder) -> Result<Option<Self>> {
        read_sealed(&folder.origin())
    }

    /// Those that it was written with. They may be large, and so come after it in the file.
    pub fn read_runs(folder: &Folder) -> Result<Vec<ReusedRun>> {
        let path = folder.origin();
        let Some(mut file) = Sealed::open(&path)? else { return Ok(Vec::new()) };
        file.next::<IgnoredAny>()?;
        file.next()
    }

    pub fn write(&self, folder: &Folder, runs: &[ReusedRun]) -> Result<()> {
        write_sealed_values(&folder.origin(), |body| {
            write_named(body, self).and_then(|()| write_named(body, runs))
        })
    }
}

//! Where a calibration stands at the end of an iteration.
//!
//! The file has a summary that every later release reads, and then the method's state. That is only
//! a cache, with a version of its own.

use std::fs;
use std::path::PathBuf;

use kalinv_core::{Convergence, Inversion, Problem, Standing};
use kalinv_exec::log;
use rmp_serde::encode::write_named;
use serde::{Deserialize, Serialize};

use super::sealed::{Sealed, write_sealed_values};
use super::{Folder, Tally};
use crate::error::{IoContext, Result};

/// Older ones are removed: the journal can rebuild any of them.
const KEPT: u64 = 3;

#[derive(Debug)]
pub struct Checkpoint {
    pub method: Method,
    pub tally: Tally,
    /// The records of later iterations lie past this byte of the journal.
    pub journal_offset: u64,
}

/// What is known of the method.
#[derive(Debug)]
pub enum Method {
    State(Box<Inversion>),
    /// Its state was not wanted, or is of no use to this release.
    Summary {
        standing: Box<Standing>,
        next_batch: usize,
    },
}

/// How much of a checkpoint to decode.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Need {
    Summary,
    State,
}

#[derive(Serialize, Deserialize)]
struct Summary<S> {
    standing: S,
    /// The runs that the method asks for next.
    next_batch: usize,
    tally: Tally,
    journal_offset: u64,
    state_version: u32,
}

/// It has no summary, so that is derived from the state.
#[derive(Deserialize)]
struct Format1 {
    inversion: Box<Inversion>,
    tally: Tally,
    journal_offset: u64,
}

impl Checkpoint {
    pub fn at_start(inversion: Inversion) -> Self {
        Self { method: Method::State(inversion.into()), tally: Tally::default(), journal_offset: 0 }
    }

    /// `standing` is the method's. One that is only a summary is on the disk already.
    pub fn write(&self, folder: &Folder, standing: &Standing) -> Result<()> {
        let Method::State(inversion) = &self.method else { return Ok(()) };
        let summary = Summary {
            standing,
            next_batch: inversion.ask().len(),
            tally: self.tally.clone(),
            journal_offset: self.journal_offset,
            state_version: Inversion::STATE_VERSION,
        };
        let iteration = inversion.iterations();
        fs::create_dir_all(folder.checkpoints()).to("create", &folder.checkpoints())?;
        write_sealed_values(&path(folder, iteration), |body| {
            write_named(body, &summary).and_then(|()| write_named(body, inversion))
        })?;
        // A later one is damaged or unusable, and would hide this one.
        for other in listed(folder) {
            if iteration.checked_sub(other).is_none_or(|age| age >= KEPT) {
                let _ = fs::remove_file(path(folder, other));
            }
        }
        Ok(())
    }

    /// The newest whole checkpoint. Says so if a newer one is damaged.
    pub fn newest(folder: &Folder, need: Need) -> Result<Option<Self>> {
        for iteration in listed(folder).into_iter().rev() {
            let path = path(folder, iteration);
            match Sealed::open(&path)? {
                Some(file) => return Self::read(file, need).map(Some),
                None => log::warn(format!(
                    "{} is damaged; falling back to an earlier state and the journal",
                    path.display()
                )),
            }
        }
        Ok(None)
    }

    fn read(mut file: Sealed, need: Need) -> Result<Self> {
        if file.format == 1 {
            let Format1 { inversion, tally, journal_offset } = file.next()?;
            return Ok(Self { method: Method::State(inversion), tally, journal_offset });
        }
        let Summary { standing, next_batch, tally, journal_offset, state_version } = file.next()?;
        let is_wanted = need == Need::State && state_version == Inversion::STATE_VERSION;
        let state = is_wanted.then(|| file.next().ok()).flatten();
        let method = state.map_or(Method::Summary { standing, next_batch }, Method::State);
        Ok(Self { method, tally, journal_offset })
    }
}

impl Method {
    pub fn iterations(&self) -> u64 {
        match self {
            Self::State(inversion) => inversion.iterations(),
            Self::Summary { standing, .. } => standing.iterations(),
        }
    }

    pub fn converged(&self, tolerance: f64) -> Option<Convergence> {
        match self {
            Self::State(inversion) => inversion.converged(tolerance),
            Self::Summary { standing, .. } => standing.converged(tolerance),
        }
    }

    /// The number of runs that it asks for next.
    pub fn next_batch(&self) -> usize {
        match self {
            Self::State(inversion) => inversion.ask().len(),
            Self::Summary { next_batch, .. } => *next_batch,
        }
    }

    pub fn standing(&self, problem: &Problem) -> Standing {
        match self {
            Self::State(inversion) => inversion.standing(problem),
            Self::Summary { standing, .. } => Standing::clone(standing),
        }
    }

    pub fn into_standing(self, problem: &Problem) -> Standing {
        match self {
            Self::State(inversion) => inversion.standing(problem),
            Self::Summary { standing, .. } => *standing,
        }
    }
}

/// The iterations that have a file, in order.
fn listed(folder: &Folder) -> Vec<u64> {
    let entries = fs::read_dir(folder.checkpoints()).into_iter().flatten().flatten();
    let mut iterations: Vec<u64> = entries
        .filter_map(|entry| entry.file_name().to_str()?.strip_suffix(".bin")?.parse().ok())
        .collect();
    iterations.sort_unstable();
    iterations
}

fn path(folder: &Folder, iteration: u64) -> PathBuf {
    folder.checkpoints().join(format!("{iteration:06}.bin"))
}

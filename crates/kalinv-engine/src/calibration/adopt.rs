//! Whether a folder and a config belong together.

use std::hash::{BuildHasher, RandomState};

use kalinv_exec::log;

use crate::config::Setup;
use crate::durable::{Survives, replace};
use crate::error::{Error, Result};
use crate::store::{Folder, Manifest, StoredProblem};

/// Who opens a calibration.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// `run` and `resume`.
    Coordinator,
    /// `ask` and `tell`, between which no process holds the folder.
    ByHand,
    /// `verify`, whose `--set` and `--jobs` are not remembered.
    Visitor,
}

/// Checks that the folder is new or of this calibration, brings its description and its format up
/// to date, and gives its id.
pub(super) fn adopt(
    setup: &mut Setup,
    folder: &Folder,
    role: Role,
    iterations: u64,
) -> Result<u64> {
    let (manifest, stored) = (Manifest::read(folder)?, StoredProblem::read(folder)?);
    let known = stored
        .as_ref()
        .map(|stored| (stored.id, &stored.definition))
        .or(manifest.as_ref().map(|manifest| (manifest.id, &manifest.definition)));
    let changes =
        known.map(|(_, definition)| setup.definition.changes_since(definition)).unwrap_or_default();
    if !changes.is_empty() {
        return Err(Error::Input(format!(
            "{} holds a calibration that differs from {}:\n  {}\nUndo the change to carry on, or start afresh in another folder with --out.",
            folder.name().display(),
            setup.invocation.config.display(),
            changes.join("\n  ")
        )));
    }
    // Kept below 2^53, so that any JSON reader takes it whole.
    let id = known.map_or_else(|| RandomState::new().hash_one(folder.root()) >> 11, |(id, _)| id);
    match stored {
        Some(stored) => setup.problem = stored.problem,
        None => {
            if manifest.is_some() {
                log::warn(format!(
                    "{} is damaged; writing it again from the config",
                    folder.problem().display()
                ));
            }
            StoredProblem::write(folder, setup, id)?;
        }
    }
    let mut changed_after = manifest.as_ref().and_then(|earlier| earlier.model_changed_after);
    for change in
        manifest.iter().flat_map(|earlier| setup.model_definition.changes_since(&earlier.model))
    {
        log::warn(format!("the model has changed, and earlier runs are kept. {change}"));
        changed_after = Some(iterations).filter(|&finished| finished > 0);
    }
    let current = Manifest::new(folder, setup, id, role == Role::ByHand, changed_after)?;
    if let Some(text) = &setup.invocation.text {
        let path = folder.root().join(Folder::KEPT_CONFIG);
        replace(&path, Survives::PowerLoss, |file| file.write_all(text.as_bytes()))?;
    }
    let current = match &manifest {
        Some(earlier) if role == Role::Visitor => earlier.migrated(),
        _ => current,
    };
    if manifest.as_ref() != Some(&current) {
        current.write(folder)?;
    }
    Ok(id)
}

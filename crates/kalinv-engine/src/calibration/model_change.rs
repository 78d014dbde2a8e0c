//! Noticing that a calibration's runs were made by another model than the present one.

use std::collections::BTreeSet;

use kalinv_exec::log;

use super::Calibration;
use crate::config::Definition;
use crate::error::Result;
use crate::output::number::listed;
use crate::store::{Archive, Folder, Manifest, ModelChange};

/// The manifest for the model as it now is, with any change logged. `iterations` are finished.
pub(super) fn review(
    folder: &Folder,
    mut manifest: Manifest,
    model: Definition,
    iterations: u64,
) -> Result<Manifest> {
    let before = std::mem::replace(&mut manifest.model, model);
    let (model, earlier) = (&manifest.model, manifest.model_change());
    let latest: Vec<&str> = model.keys_changed_since(&before).collect();
    if latest.is_empty() {
        return Ok(manifest);
    }
    // The journal tells whether any run is of another model: the change may undo the last one.
    let archive = Archive::open(folder)?;
    let worked = archive.attempts.iter().filter(|own| own.failure.is_none() && own.has_data());
    let earlier_keys = earlier.iter().flat_map(|earlier| &earlier.keys).map(String::as_str);
    let noticed: Vec<&str> = earlier_keys.chain(latest.iter().copied()).collect();
    let mut keys = BTreeSet::new();
    for (fingerprint, experiment) in
        worked.map(|own| (own.model, own.run.experiment)).collect::<BTreeSet<_>>()
    {
        let own = model.of_experiment(experiment);
        let maker = fingerprint.and_then(|own| Some(&archive.models.get(&own)?.definition));
        keys.extend(
            maker.into_iter().flat_map(|maker| own.keys_changed_since(maker)).map(String::from),
        );
        keys.extend(
            noticed
                .iter()
                .filter(|key| !maker.is_some_and(|maker| maker.covers(key)))
                .map(|key| key.to_string()),
        );
    }
    let has_unknown_cause = earlier.as_ref().is_some_and(|earlier| earlier.keys.is_empty());
    let change = (has_unknown_cause || !keys.is_empty()).then(|| ModelChange {
        after: iterations,
        keys: keys.into_iter().collect(),
        difference: None,
    });
    if change.is_some() {
        log::warn(format!(
            "the model has changed, and earlier runs are kept. {}. `kalinv resume {} --test-model` tells in one run whether it still gives the same outputs",
            listed(model.changes_since(&before), "; "),
            folder.name().display()
        ));
    } else {
        log::note(format!(
            "no run that is kept is affected by the change of {}",
            listed(latest, ", ")
        ));
    }
    Ok(manifest.with_model_change(change))
}

impl Calibration {
    /// Notices the files of the model that were edited while it ran.
    pub(super) fn review_model_files(&self) -> Result<()> {
        let (setup, folder) = (&self.place.setup, &self.place.folder);
        let Some(manifest) = Manifest::read(folder)? else { return Ok(()) };
        let model = manifest.model.with_present_files(&setup.invocation.base()?);
        if model == manifest.model {
            return Ok(());
        }
        review(folder, manifest, model, self.iterations())?.write(folder)
    }
}

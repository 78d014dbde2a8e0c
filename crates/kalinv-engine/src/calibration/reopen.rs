//! Loads the config of a folder, which may have been begun under other rules for reading files.

use kalinv_core::Inversion;

use crate::config::{Invocation, Rules, Setup};
use crate::error::Result;
use crate::store::{Folder, StoredProblem};

/// The release of format 1 guessed where this one refuses, and ignored some keys and headers. A
/// calibration that it began goes on with its numbers, if its rules still give them. So does one
/// of format 2 that was begun before some headers and keys were heeded.
pub fn load_for(folder: &Folder, invocation: Invocation) -> Result<(Setup, Inversion)> {
    let Some((begun, is_format_1)) = StoredProblem::definition(folder) else {
        return Setup::load(invocation);
    };
    let current = Setup::load(invocation.clone());
    let objection = match &current {
        Ok((setup, _)) if setup.definition == begun => None,
        Ok((setup, _)) => {
            let keys = setup.definition.keys_changed_since(&begun).collect::<Vec<_>>().join(", ");
            Some(format!("would pair the numbers of {keys} otherwise, by their keys or headers"))
        }
        Err(error) => {
            Some(format!("would stop at {}", error.to_string().lines().next().unwrap_or_default()))
        }
    };
    let lenient = objection.and_then(|objection| {
        let rules = if is_format_1 { Rules::Format1 } else { Rules::EarlyFormat2 };
        let (mut setup, fresh) = Setup::load_under(invocation, rules).ok()?;
        let warning = format!(
            "an earlier release began this calibration, and its files are read as they were then. \
             A new one {objection}"
        );
        setup.remarks.warnings.insert(0, warning);
        (setup.definition == begun).then_some((setup, fresh))
    });
    let (mut setup, fresh) = lenient.map_or(current, Ok)?;
    if is_format_1 {
        setup.allow_lenient_reading();
    }
    Ok((setup, fresh))
}

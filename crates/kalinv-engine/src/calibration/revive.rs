//! Getting a method's state when no checkpoint has one that this release can use.

use kalinv_core::{Inversion, Problem};
use kalinv_exec::log;

use crate::error::Result;
use crate::store::checkpoint::{Checkpoint, Method};
use crate::store::{Folder, Origin};

/// The checkpoint that was found, one made from its summary, or one at the start, from which the
/// journal is replayed. `fresh` is the method at its start. The result is on the disk.
pub fn with_state(
    found: Option<Checkpoint>,
    fresh: Inversion,
    problem: &Problem,
    folder: &Folder,
) -> Result<Checkpoint> {
    let revived = match found {
        None => None,
        Some(whole @ Checkpoint { method: Method::State(_), .. }) => return Ok(whole),
        Some(Checkpoint { method: Method::Summary { standing, .. }, tally, journal_offset }) => {
            // At the start there is no estimate to carry on from.
            let inversion =
                Inversion::carry_on(problem, &standing).filter(|_| standing.iterations() > 0);
            log::note(format!(
                "the method's state in {} is of another release; {}",
                folder.name().display(),
                match inversion {
                    Some(_) => "carrying on from its estimate",
                    None => "replaying its runs from the start",
                }
            ));
            inversion.map(|new| Checkpoint {
                method: Method::State(new.into()),
                tally,
                journal_offset,
            })
        }
    };
    let state = match revived {
        Some(state) => state,
        None => Checkpoint::at_start(at_origin(fresh, problem, folder)?),
    };
    state.write(folder, &state.method.standing(problem))?;
    Ok(state)
}

/// The method at the head start that the calibration was begun with, if there is one.
fn at_origin(fresh: Inversion, problem: &Problem, folder: &Folder) -> Result<Inversion> {
    let path = folder.origin();
    let Some(origin) = Origin::read(folder)? else {
        if path.exists() {
            log::warn(format!("{} is damaged; beginning as without --from", path.display()));
        }
        return Ok(fresh);
    };
    let Some(start) = origin.head_start else { return Ok(fresh) };
    Ok(Inversion::with_head_start(problem, fresh.settings().clone(), &start).unwrap_or_else(
        |error| {
            log::warn(format!("beginning as without --from, since {error}"));
            fresh
        },
    ))
}

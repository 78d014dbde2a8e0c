//! Decides what is taken from the earlier calibration, once, before the new one has a folder.

use std::fs;
use std::path::Path;

use kalinv_core::{Inversion, Precedent};
use kalinv_exec::log;
use kalinv_protocol::Value;

use super::command::carrying_on;
use super::earlier::Earlier;
use super::first_batch;
use super::offer::offer_runs;
use super::service::Service;
use crate::config::Setup;
use crate::error::{Error, IoContext, Result};
use crate::output::provenance;
use crate::store::{Folder, Manifest, Origin, Reuse, ReusedRun};

/// Of many experiments, the account has the shortfalls of this many.
const MOST_SHORTFALLS: usize = 5;

pub(in crate::calibration) struct Choice {
    origin: Origin,
    runs: Vec<ReusedRun>,
}

impl Choice {
    /// For a calibration in `out` that is to begin `from` another, and would otherwise begin as
    /// `fresh`. `None` if it has begun already.
    pub fn make(
        setup: &Setup,
        fresh: &Inversion,
        out: &Folder,
        from: &Path,
    ) -> Result<Option<Self>> {
        let (old, name) = (Folder::at(from)?, from.to_string_lossy());
        if out.root().starts_with(old.root()) && old.holds_calibration()? {
            return Err(Error::Input(format!(
                "--from only reads {name}, so the new calibration needs a folder of its own:\n  {}",
                carrying_on(&setup.invocation, &old, setup.launches().is_err())
            )));
        }
        if !out.holds_calibration()? {
            return Self::of(setup, fresh, &Earlier::open(from)?, &name).map(Some);
        }
        let id = Manifest::read(&old)?.map(|manifest| manifest.id);
        let is_the_same = match Origin::read(out)? {
            Some(origin) => origin.reuse.folder == name || id.is_none_or(|id| id == origin.id),
            None => out.origin().exists(),
        };
        is_the_same.then_some(None).ok_or_else(|| {
            Error::Input(format!(
                "{} holds a calibration that did not begin from {name}. Leave out --from to carry on with it, or give --out a new folder",
                out.name().display()
            ))
        })
    }

    /// Puts it in a folder that holds no calibration yet, so that it is there as soon as one is.
    pub fn keep(choice: Option<Self>, folder: &Folder) -> Result<()> {
        match choice {
            Some(Self { origin, runs }) if !folder.holds_calibration()? => {
                log::note(provenance::reuse(&origin.reuse));
                origin.write(folder, &runs)
            }
            None if folder.origin().exists() && !folder.holds_calibration()? => {
                fs::remove_file(folder.origin()).to("remove", &folder.origin())
            }
            _ => Ok(()),
        }
    }

    fn of(setup: &Setup, fresh: &Inversion, earlier: &Earlier, name: &str) -> Result<Self> {
        let (problem, members) = (&setup.problem, earlier.archive.members());
        let with_data = setup.experiments.iter().filter(|own| own.has_data());
        let services: Vec<Service> = with_data
            .map(|own| Service::new(setup, own, earlier, &members))
            .collect::<Result<_>>()?;
        let (new, old) = ((problem, &services[..]), (earlier, &members[..]));
        let mut not_reused: Vec<String> = services.iter().filter_map(Service::shortfall).collect();
        if let Some(rest @ 2..) = not_reused.len().checked_sub(MOST_SHORTFALLS) {
            not_reused
                .splice(MOST_SHORTFALLS.., [format!("So it is with {rest} more experiments.")]);
        }
        let served = services.iter().flat_map(Service::served).filter(|own| own.1);
        let mut observations: Vec<String> = served.map(|own| own.0).collect();

        let mut precedent = Precedent::new(problem, &earlier.stored.problem, &earlier.standing);
        for (name, value) in earlier.stored.layout.fixed() {
            precedent.release(&name, &numbers(value));
        }
        let offered = offer_runs(&mut precedent, new, old)?;
        let (head_start, mut runs) = (precedent.head_start(&setup.settings), Vec::new());
        let (count, hindrance) = match &head_start {
            Ok(start) if start.uses_runs() => (offered, ""),
            Ok(_) => {
                (0, "they do not surround the answer in every direction of the new parameters")
            }
            Err(reason) => {
                not_reused.insert(0, format!("The earlier answer is not the start: {reason}."));
                // The answer will rest on these runs, so the model must be known to be the same.
                if earlier.manifest.model.has_sources() || !setup.model_definition.has_sources() {
                    runs = first_batch::find(fresh.ask(), new, old)?;
                    (
                        runs.len(),
                        "none is both at a point of the first batch and has every forecast",
                    )
                } else {
                    (0, "the earlier folder has no record of the model's source files")
                }
            }
        };
        if count == 0 && !std::mem::take(&mut observations).is_empty() {
            not_reused.push(format!("No run is reused: {hindrance}."));
        }
        let reuse = Reuse {
            folder: name.into(),
            iterations: earlier.standing.iterations(),
            answer: head_start.is_ok(),
            runs: count,
            observations,
            not_reused,
        };
        Ok(Self {
            origin: Origin {
                id: earlier.stored.id,
                reuse,
                head_start: head_start.ok(),
                had_several_modes: earlier.has_several_modes,
            },
            runs,
        })
    }
}

fn numbers(value: Value) -> Vec<f64> {
    match value {
        Value::Number(number) => vec![number],
        Value::Integer(number) => vec![number as f64],
        Value::Vector(numbers) => numbers,
        _ => Vec::new(),
    }
}

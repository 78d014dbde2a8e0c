//! `kalinv tell`.

use std::fs;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use kalinv_engine::calibration::{Calibration, Role};
use kalinv_engine::config::Overrides;
use kalinv_engine::error::{Error, IoContext, Result};
use kalinv_exec::{Attempt, Ending, Host, Next};
use serde_json::{Value, json};

use super::ask::handover::{FAILED_FILE, Handover, Standing, print_json};
use crate::console;

/// The log names this many missing runs. Standard output has them all.
const LOGGED_MISSING: usize = 20;

/// Read the answers of the runs that `kalinv ask` listed, and advance
#[derive(clap::Args)]
#[command(after_help = "\
Prints {\"done\": false, \"advanced\": true, \"iterations\": 3, \"missing\": []}. While any run has no
answer, it lists those in \"missing\" and changes nothing. A failed run is asked for again, in a
new folder, until its retries are used up.

Example:
  kalinv tell kalinv.run")]
pub struct Arguments {
    /// The calibration's folder
    dir: PathBuf,
    /// Mark the runs in these folders as failed, as a file kalinv.failed in them does
    #[arg(long, value_name = "RUN_DIR", num_args = 1..)]
    failed: Vec<PathBuf>,
    /// Count every run that has no answer as failed
    #[arg(long)]
    fail_missing: bool,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let mut calibration = Calibration::resume(
        &arguments.dir,
        Overrides::default(),
        Role::ByHand,
        console::control(),
    )?;
    let handover = Handover::next(&mut calibration)?;
    let pending = handover.as_ref().map(|handover| handover.batch.pending()).unwrap_or_default();
    mark_failed(&arguments.failed, &pending)?;
    let Some(handover) = handover else { return report(&calibration, false, &[]) };

    let (mut endings, mut missing) = (Vec::new(), Vec::new());
    for attempt in &pending {
        match ending(handover.standing(attempt), arguments.fail_missing) {
            Ok(ending) => endings.push(ending),
            Err(reason) => {
                if missing.len() < LOGGED_MISSING {
                    tracing::warn!("missing {}: {reason}", attempt.folder.display());
                }
                let mut run = handover.describe(attempt);
                run["reason"] = reason.into();
                missing.push(run);
            }
        }
    }
    if !missing.is_empty() {
        tracing::warn!(
            "{} of {} runs are missing, so nothing has changed. Tell again when they have ended, \
             or give them up with --failed or --fail-missing",
            missing.len(),
            pending.len()
        );
        return report(&calibration, false, &missing);
    }

    let mut retries = 0;
    for (attempt, ending) in pending.iter().zip(endings) {
        // When and for how long the user's runs ran is not known.
        let next = handover.batch.finish(attempt, ending, SystemTime::now(), Duration::ZERO);
        retries += usize::from(matches!(next.map_err(kalinv_exec::Error::Host)?, Next::Retry(_)));
    }
    calibration.place.ledger.journal.sync()?;
    match handover.batch.take_outcomes() {
        Some(outcomes) => {
            Handover::advance(&mut calibration, &handover.batch, outcomes)?;
            Handover::next(&mut calibration)?;
        }
        None => tracing::info!("{retries} runs are to be tried again; `kalinv ask` lists them"),
    }
    report(&calibration, retries == 0, &[])
}

/// How a run ended, or why it is missing.
fn ending(standing: Standing, fail_missing: bool) -> std::result::Result<Ending, String> {
    let marked = |reason: &str| match reason {
        "" => Ending::Cancelled("it was marked as failed".into()),
        _ => Ending::Cancelled(format!("it was marked as failed: {reason}")),
    };
    match standing {
        Standing::Answered => Ok(Ending::Finished),
        Standing::MarkedFailed(reason) => Ok(marked(&reason)),
        Standing::Unanswered(reason) if fail_missing => Ok(marked(&reason)),
        Standing::Unanswered(reason) => Err(reason),
        Standing::Unprepared => Err("`kalinv ask` has not prepared this run".into()),
    }
}

/// Marks all of the folders, or none if one is not a run's. The marks outlast an early `tell`.
fn mark_failed(folders: &[PathBuf], pending: &[Attempt]) -> Result<()> {
    let find = |folder: &Path| {
        let real = fs::canonicalize(folder).ok()?;
        let is_it = |run: &&Attempt| {
            run.folder.file_name() == real.file_name()
                && fs::canonicalize(&run.folder).is_ok_and(|own| own == real)
        };
        Some(pending.iter().find(is_it)?.folder.join(FAILED_FILE))
    };
    let marks = folders.iter().map(|folder| {
        find(folder).ok_or_else(|| {
            Error::Input(format!(
                "--failed {}: no run is awaited in this folder. Give a \"dir\" that `kalinv ask` \
                 now lists",
                folder.display()
            ))
        })
    });
    for mark in marks.collect::<Result<Vec<_>>>()? {
        fs::File::options().append(true).create(true).open(&mark).to("write", &mark)?;
    }
    Ok(())
}

fn report(calibration: &Calibration, advanced: bool, missing: &[Value]) -> Result<()> {
    print_json(&json!({
        "done": calibration.ending().is_some(),
        "advanced": advanced,
        "iterations": calibration.iterations(),
        "missing": missing,
    }))
}

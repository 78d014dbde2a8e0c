//! `kalinv status`.

use std::path::PathBuf;

use kalinv_engine::calibration::{ActivityReport, Snapshot};
use kalinv_engine::error::Result;
use kalinv_engine::output::{CalibrationResult, Status, number, summary};
use serde::Serialize;

use crate::console;

const LISTED_RUNS: usize = 10;

/// Show progress, failures and the current estimate; safe while a calibration runs
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kalinv status kalinv.run
  kalinv status kalinv.run --json | jq .seconds_left")]
pub struct Arguments {
    /// The calibration's folder
    dir: PathBuf,
    /// Print the fields of result.json, and what is running
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct StatusJson<'a> {
    #[serde(flatten)]
    result: &'a CalibrationResult,
    coordinator: Option<&'a str>,
    activity: Option<&'a ActivityReport>,
    seconds_left: Option<f64>,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let snapshot = Snapshot::open(&arguments.dir)?;
    let activity = snapshot.activity();
    if arguments.json {
        let seconds_left =
            activity.as_ref().and_then(ActivityReport::time_left).map(|time| time.as_secs_f64());
        let status = StatusJson {
            result: &snapshot.result,
            coordinator: snapshot.holder.as_deref(),
            activity: activity.as_ref(),
            seconds_left,
        };
        return console::write_output(|output| {
            writeln!(output, "{}", serde_json::to_string_pretty(&status)?)
        });
    }
    let mut text = summary(&snapshot.result, &snapshot.stored.problem, &snapshot.folder);
    match (&snapshot.holder, snapshot.result.status) {
        (Some(holder), _) => text += &format!("\nHeld by {holder}.\n"),
        (None, Status::Interrupted | Status::Failed) => {
            text += &format!(
                "\nNo kalinv is working on it. `kalinv resume {}` carries on.\n",
                arguments.dir.display()
            );
        }
        (None, Status::Running) => {
            text += "\nIt awaits the runs that `kalinv ask` lists, and then `kalinv tell`.\n"
        }
        (None, _) => {}
    }
    text.extend(activity.map(|activity| describe(&activity)));
    console::print(&text)
}

fn describe(activity: &ActivityReport) -> String {
    let ActivityReport { iteration, running, queued, finished, failed, .. } = activity;
    let left = activity
        .time_left()
        .map_or_else(String::new, |time| format!(" About {} left.", number::time(time)));
    let mut text = format!(
        "Iteration {iteration}: {} running, {queued} queued, {finished} finished, {failed} failed.{left}\n",
        running.len()
    );
    for attempt in running.iter().take(LISTED_RUNS) {
        text +=
            &format!("  {} for {}\n", attempt.folder.display(), number::time(attempt.elapsed()));
    }
    text
}

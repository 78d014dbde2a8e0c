//! `kalinv ask`.

pub(super) mod handover;

use kalinv_engine::calibration::{Calibration, Role, offer_adapter};
use kalinv_engine::config::Invocation;
use kalinv_engine::error::Result;
use kalinv_engine::output::Status;
use kalinv_exec::Host;
use serde_json::json;

use self::handover::{Handover, Standing, print_json};
use super::options::Start;
use crate::console;

/// Prepare the next runs' folders and list them, for you to launch
#[derive(clap::Args)]
#[command(after_help = "\
Prints {\"done\": false, \"runs\": [{\"dir\": \"...\", \"fidelity\": \"high\"}, ...]}. Run the model in
each folder, then call `kalinv tell`. Asking again gives the same runs, and leaves their folders be.

Example:
  kalinv ask kalinv.toml | jq -r .runs[].dir")]
pub struct Arguments {
    #[command(flatten)]
    start: Start,
}

pub fn execute(Arguments { start }: Arguments) -> Result<()> {
    let out = start.out();
    let invocation = Invocation::of_file(start.config, start.overrides.into());
    let mut calibration = Calibration::start(
        invocation,
        &out,
        start.from.as_deref(),
        Role::ByHand,
        console::control(),
    )?;
    let Some(handover) = Handover::next(&mut calibration)? else {
        return print_json(&json!({ "done": true, "runs": [] }));
    };
    offer_adapter(&calibration.place.folder, std::iter::empty())?;
    calibration.write_result(Status::Running)?;

    let mut runs = Vec::new();
    for attempt in handover.batch.pending() {
        if handover.standing(&attempt) == Standing::Unprepared {
            handover.batch.prepare(&attempt).map_err(kalinv_exec::Error::Host)?;
        }
        runs.push(handover.describe(&attempt));
    }
    print_json(&json!({ "done": false, "runs": runs }))
}

//! `kalinv ask`.

pub(super) mod handover;

use std::path::PathBuf;

use kalinv_exec::Host;
use serde_json::json;

use self::handover::{Handover, Standing, print_json};
use super::options::Overrides;
use crate::calibration::{Calibration, offer_adapter};
use crate::config::Setup;
use crate::error::Result;
use crate::output::Status;
use crate::store::Folder;

/// Prepare the next runs' folders and list them, for you to launch
#[derive(clap::Args)]
#[command(after_help = "\
Prints {\"done\": false, \"runs\": [{\"dir\": \"...\", \"fidelity\": \"high\"}, ...]}. Run the model in
each folder, then call `kalinv tell`. Asking again gives the same runs, and leaves their folders be.")]
pub struct Arguments {
    /// The calibration's TOML file
    config: PathBuf,
    /// The calibration's folder [default: <config stem>.run beside the config]
    #[arg(long, short, value_name = "DIR")]
    out: Option<PathBuf>,
    #[command(flatten)]
    overrides: Overrides,
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let invocation = arguments.overrides.on_config(arguments.config);
    let out = arguments.out.unwrap_or_else(|| invocation.folder_beside("run"));
    let (setup, fresh) = Setup::load(invocation)?;
    let mut calibration = Calibration::open(setup, fresh, Folder::claim(&out)?)?;
    let Some(handover) = Handover::next(&mut calibration)? else {
        return print_json(&json!({ "done": true, "runs": [] }));
    };
    offer_adapter(&calibration.place.folder, std::iter::empty())?;
    calibration.write_result(Status::Running)?;

    let mut runs = Vec::new();
    for attempt in handover.batch.pending() {
        if handover.standing(&calibration, &attempt) == Standing::Unprepared {
            handover.batch.prepare(&attempt).map_err(kalinv_exec::Error::Host)?;
        }
        runs.push(handover.describe(&attempt));
    }
    print_json(&json!({ "done": false, "runs": runs }))
}

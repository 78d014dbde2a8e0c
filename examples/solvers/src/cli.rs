//! The command line that all the solvers share.

use std::env;
use std::ffi::OsString;
use std::path::Path;
use std::process::ExitCode;

use crate::experiment::{Experiment, Result};
use crate::score::Calibration;

const USAGE: &str = "\
usage: SOLVER                           answer kalinv's requests
       SOLVER data DIR                  write the synthetic observations to DIR
       SOLVER score RESULT              measure a result.json against the truth
       SOLVER compare RESULT REFERENCE  measure a result.json against another";

/// Serves the experiment's model, or does what the arguments ask.
pub fn main(experiment: &dyn Experiment) -> ExitCode {
    let arguments: Vec<OsString> = env::args_os().skip(1).collect();
    let outcome = match arguments.split_first() {
        None => experiment.model().map(kalinv_protocol::serve),
        Some((command, paths)) => {
            let paths: Vec<&Path> = paths.iter().map(Path::new).collect();
            run(experiment, &command.to_string_lossy(), &paths).map(|()| ExitCode::SUCCESS)
        }
    };
    outcome.unwrap_or_else(|error| {
        eprintln!("{error}");
        ExitCode::from(2)
    })
}

fn run(experiment: &dyn Experiment, command: &str, paths: &[&Path]) -> Result<()> {
    let figures = match (command, paths) {
        ("data", [folder]) => {
            return experiment.data()?.iter().try_for_each(|table| table.write(folder));
        }
        ("score", [result]) => experiment.score(&Calibration::read(result)?)?,
        ("compare", [result, reference]) => {
            Calibration::read(result)?.distance_from(&Calibration::read(reference)?)?
        }
        _ => return Err(USAGE.into()),
    };
    println!("{figures:#}");
    Ok(())
}

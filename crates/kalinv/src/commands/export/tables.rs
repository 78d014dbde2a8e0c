//! The tables of samples, iterations and runs.

use std::collections::HashSet;
use std::io::{self, Write};
use std::path::Path;

use kalinv_core::{Problem, Spread, Verdict};
use kalinv_protocol::Fidelity;

use crate::calibration::Snapshot;
use crate::error::Result;
use crate::output::sheet::{self, Format};
use crate::output::{CalibrationResult, Draws, Status, value_name, words};
use crate::store::journal::{History, Reader};
use crate::store::{Record, RunId};

/// A file outlives the summary that came with it, so its maker is told again.
pub fn warn_of_doubts(result: &CalibrationResult, uses_spread: bool) {
    if result.status != Status::Converged {
        tracing::warn!("the calibration has not converged. {}", words::headline(result));
    }
    match result.verification.as_ref().map(|verification| &verification.found) {
        Some(found) if found.verdict == Verdict::Corrected => {
            tracing::info!(
                "using the posterior as `kalinv verify` corrected it, which is worth {:.0} independent samples",
                found.effective_samples
            );
        }
        _ if uses_spread
            && !matches!(result.spread, Spread::Posterior | Spread::PosteriorSamples) =>
        {
            tracing::warn!("{}", words::notes(result)[0])
        }
        Some(found) if found.verdict == Verdict::Inconclusive => {
            tracing::warn!("the verification was inconclusive, so the estimate is used as it is")
        }
        _ => {}
    }
}

fn parameter_names(problem: &Problem) -> impl Iterator<Item = String> {
    problem.parameters().iter().flat_map(|parameter| {
        (0..parameter.priors().len()).map(move |index| value_name(parameter, index))
    })
}

pub fn samples(
    writer: &mut dyn Write,
    format: Format,
    snapshot: &Snapshot,
    count: usize,
    seed: u64,
) -> io::Result<()> {
    let (problem, result) = (&snapshot.stored.problem, &snapshot.result);
    let draws = result.correction().map_or_else(
        || Draws::of_estimate(&result.estimate, seed),
        |found| Draws::of_correction(found, seed),
    );
    let rows = draws.take(count).map(|latent| problem.physical(latent.as_slice()));
    sheet::write(writer, format, &parameter_names(problem).collect::<Vec<_>>(), count, rows)
}

pub fn history(writer: &mut dyn Write, format: Format, snapshot: &Snapshot) -> io::Result<()> {
    let iterations =
        History::read(&snapshot.folder.journal(), 0).map_err(io::Error::other)?.iterations;
    let names = parameter_names(&snapshot.stored.problem)
        .flat_map(|name| [format!("{name}.sd"), name].into_iter().rev());
    let header: Vec<String> = ["iteration", "model_runs", "misfit", "change"]
        .map(String::from)
        .into_iter()
        .chain(names)
        .collect();
    let rows = iterations.values().map(|record| {
        let values = record.parameters.iter().flat_map(|summary| {
            summary.estimate.iter().zip(&summary.sd).flat_map(|(estimate, sd)| [*estimate, *sd])
        });
        [record.iteration as f64, record.model_runs as f64, record.misfit, record.change]
            .into_iter()
            .chain(values)
            .collect()
    });
    sheet::write(writer, format, &header, iterations.len(), rows)
}

/// Runs in the order that they ended: the calibration's, then the verification's as iteration 0.
pub fn runs(writer: &mut dyn Write, format: Format, snapshot: &Snapshot) -> io::Result<()> {
    let (problem, folder) = (&snapshot.stored.problem, &snapshot.folder);
    let outputs = problem.observations().iter().flat_map(|observation| {
        let (name, size) = (observation.name(), observation.values().len());
        (0..size)
            .map(move |index| if size == 1 { name.to_owned() } else { format!("{name}[{index}]") })
    });
    let header: Vec<String> = ["iteration", "member", "high_fidelity", "failed"]
        .map(String::from)
        .into_iter()
        .chain(parameter_names(problem))
        .chain(outputs)
        .collect();

    // Counted first, since a .npy file begins with its shape and a live journal grows.
    let (mut count, mut parts) = (0, Vec::new());
    for (journal, is_calibration) in
        [(folder.journal(), true), (folder.verifying(snapshot.result.iterations).journal(), false)]
    {
        let wanted = History::read(&journal, 0).map_err(io::Error::other)?.last_attempts();
        count += wanted.len();
        if !wanted.is_empty() {
            parts.push(
                run_rows(&journal, problem, wanted, is_calibration).map_err(io::Error::other)?,
            );
        }
    }
    let mut failure = Ok(());
    let rows = parts
        .into_iter()
        .flatten()
        .map_while(|row| row.map_err(|error| failure = Err(io::Error::other(error))).ok());
    let written = sheet::write(writer, format, &header, count, rows);
    failure.and(written)
}

fn run_rows<'a>(
    journal: &Path,
    problem: &'a Problem,
    mut wanted: HashSet<(RunId, u32)>,
    is_calibration: bool,
) -> Result<impl Iterator<Item = Result<Vec<f64>>> + use<'a>> {
    let mut reader = Reader::open(journal, 0)?;
    let mut next_row = move || -> Result<Option<Vec<f64>>> {
        while let Some(entry) = reader.next_entry()? {
            let Record::Attempt(attempt) = entry.record else { continue };
            if !wanted.remove(&(attempt.run, attempt.attempt)) {
                continue;
            }
            let outputs = reader.numbers(entry.payload)?.unwrap_or_default();
            let data = problem.observations().iter().flat_map(|observation| observation.values());
            // Where the observation is missing, the output was never read.
            let outputs = data.enumerate().map(|(index, datum)| {
                outputs.get(index).copied().filter(|_| !datum.is_nan()).unwrap_or(f64::NAN)
            });
            let iteration = if is_calibration { attempt.run.iteration } else { 0 };
            let labels = [
                iteration as f64,
                attempt.run.member as f64,
                f64::from(attempt.run.fidelity == Fidelity::High),
                f64::from(attempt.failure.is_some()),
            ];
            return Ok(Some(
                labels.into_iter().chain(problem.physical(&attempt.point)).chain(outputs).collect(),
            ));
        }
        Ok(None)
    };
    Ok(std::iter::from_fn(move || next_row().transpose()))
}

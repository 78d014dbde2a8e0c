//! The tables of samples, iterations and runs.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use kalinv_core::{Problem, Spread, Verdict};
use kalinv_engine::calibration::Snapshot;
use kalinv_engine::error::{Error, Result};
use kalinv_engine::output::sheet::{self, Format};
use kalinv_engine::output::{CalibrationResult, Draws, Status, value_name, words};
use kalinv_engine::store::journal::{Entry, History, Reader};
use kalinv_engine::store::{Record, RunId};
use kalinv_protocol::Fidelity;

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

/// The calibration's runs, then the verification's, whose batches count down from iteration -1.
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

    let mut parts = Vec::new();
    for (journal, sign) in
        [(folder.journal(), 1.0), (folder.verifying(snapshot.result.iterations).journal(), -1.0)]
    {
        if journal.exists() {
            parts.push(Runs::find(&journal, sign).map_err(io::Error::other)?);
        }
    }
    let count = parts.iter().map(|part| part.starts.len()).sum();
    let mut failure = Ok(());
    let rows = parts
        .into_iter()
        .flat_map(|part| part.rows(problem))
        .map_while(|row| row.map_err(|error| failure = Err(io::Error::other(error))).ok());
    let written = sheet::write(writer, format, &header, count, rows);
    failure.and(written)
}

/// The settled runs of one journal. They are read one at a time, since their outputs may be many.
struct Runs {
    reader: Reader,
    /// Where the last attempt of each lies.
    starts: BTreeMap<RunId, u64>,
    /// Of the iteration column.
    sign: f64,
}

impl Runs {
    fn find(journal: &Path, sign: f64) -> Result<Self> {
        let (mut reader, mut starts) = (Reader::open(journal, 0)?, BTreeMap::new());
        while let Some(entry) = reader.next_entry()? {
            match entry.record {
                Record::Attempt(attempt) if attempt.settled => {
                    starts.insert(attempt.run, entry.start)
                }
                Record::Attempt(attempt) => starts.remove(&attempt.run),
                _ => None,
            };
        }
        Ok(Self { reader, starts, sign })
    }

    fn rows(self, problem: &Problem) -> impl Iterator<Item = Result<Vec<f64>>> {
        let Self { mut reader, starts, sign } = self;
        starts.into_iter().map(move |(run, start)| {
            reader.go_to(start);
            let Some(Entry { record: Record::Attempt(attempt), payload, .. }) =
                reader.next_entry()?
            else {
                return Err(Error::Failed(
                    "the journal changed while it was read; export again".into(),
                ));
            };
            let outputs = reader.numbers(payload)?.unwrap_or_default();
            let data = problem.observations().iter().flat_map(|observation| observation.values());
            // Where the observation is missing, the output was never read.
            let outputs = data.enumerate().map(|(index, datum)| {
                outputs.get(index).copied().filter(|_| !datum.is_nan()).unwrap_or(f64::NAN)
            });
            let labels = [
                sign * run.iteration as f64,
                run.member as f64,
                f64::from(run.fidelity == Fidelity::High),
                f64::from(attempt.failure.is_some()),
            ];
            Ok(labels.into_iter().chain(problem.physical(&attempt.point)).chain(outputs).collect())
        })
    }
}

//! The journal, with an index of the attempts that earlier processes made.

use std::collections::HashMap;

use crate::error::Result;
use crate::store::journal::{Journal, Payload};
use crate::store::{AttemptRecord, Folder, Record, RunId};

pub struct Ledger {
    pub journal: Journal,
    earlier: HashMap<RunId, History>,
    /// Failed attempts that no longer count, since their runs are tried again.
    retried: Vec<AttemptRecord>,
}

/// The attempts at one run.
#[derive(Default)]
pub(super) struct History {
    /// Oldest first, without the failures that are to be tried again.
    pub attempts: Vec<(AttemptRecord, Payload)>,
    /// Numbers are never used twice, so that every attempt keeps its folder.
    pub next_number: u32,
}

impl Ledger {
    /// Knows the attempts past this byte of the folder's journal.
    pub fn open(folder: &Folder, offset: u64) -> Result<Self> {
        let (journal, entries) = Journal::open(&folder.journal(), offset)?;
        let mut earlier: HashMap<RunId, History> = HashMap::new();
        let mut retried = Vec::new();
        for entry in entries {
            match entry.record {
                Record::Attempt(attempt) => {
                    let history = earlier.entry(attempt.run).or_default();
                    history.next_number =
                        history.next_number.max(attempt.attempt.saturating_add(1));
                    history.attempts.push((attempt, entry.payload));
                }
                Record::Retry { iteration } => {
                    for (_, history) in
                        earlier.iter_mut().filter(|(run, _)| run.iteration == iteration)
                    {
                        if history
                            .attempts
                            .last()
                            .is_some_and(|(attempt, _)| attempt.failure.is_some())
                        {
                            let failed = history
                                .attempts
                                .extract_if(.., |(attempt, _)| attempt.failure.is_some());
                            retried.extend(failed.map(|(attempt, _)| attempt));
                        }
                    }
                }
                Record::Iteration(_) => {}
            }
        }
        Ok(Self { journal, earlier, retried })
    }

    pub(super) fn history(&self, run: RunId) -> Option<&History> {
        self.earlier.get(&run)
    }

    pub(super) fn retried(&self, iteration: u64) -> impl Iterator<Item = &AttemptRecord> {
        self.retried.iter().filter(move |attempt| attempt.run.iteration == iteration)
    }

    /// The latest iteration that the journal had runs of when it was opened.
    pub(super) fn latest_iteration(&self) -> u64 {
        self.earlier.keys().map(|run| run.iteration).max().unwrap_or(0)
    }
}

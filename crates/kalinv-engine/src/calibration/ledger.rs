//! The journal, with the attempts that earlier processes made.

use std::collections::{BTreeSet, HashMap};
use std::sync::{Mutex, MutexGuard, PoisonError};

use kalinv_core::Problem;

use crate::config::{Experiment, ExperimentName};
use crate::error::Result;
use crate::store::journal::{Journal, Names};
use crate::store::{Archive, AttemptRecord, Folder, ModelRecord, PointKey, Record, RunId};

pub struct Ledger {
    pub journal: Journal,
    /// As it was when the journal was opened. The indexes below are of its attempts.
    pub(super) archive: Archive,
    earlier: HashMap<RunId, History>,
    /// Failed attempts that no longer count, since their runs are tried again.
    retried: Vec<usize>,
    unasked: Mutex<Unasked>,
    /// The fingerprint of each experiment's model, once this process has described it in the journal.
    described: Mutex<HashMap<Option<ExperimentName>, u64>>,
}

/// The attempts under one name.
#[derive(Default)]
struct History {
    /// Oldest first, without the failures that are to be tried again.
    attempts: Vec<usize>,
    /// Numbers are never used twice, so that every attempt keeps its folder.
    next_number: u32,
}

/// The earlier runs that the method has not asked for again. It asks for all, unless it has changed.
#[derive(Default)]
struct Unasked {
    by_iteration: HashMap<u64, BTreeSet<(PointKey, RunId)>>,
    /// Those left at the end of their iteration, which the tally has.
    counted: BTreeSet<(PointKey, RunId)>,
}

/// The earlier attempts that stand for a run, oldest first.
#[derive(Default)]
pub(super) struct Claim {
    pub attempts: Vec<usize>,
    pub is_counted: bool,
}

impl Ledger {
    /// Knows the attempts past this byte of the folder's journal.
    pub fn open(folder: &Folder, offset: u64) -> Result<Self> {
        let archive = Archive::open_from(folder, offset)?;
        let mut ledger = Self {
            journal: Journal::open(&folder.journal(), archive.extent)?,
            archive,
            earlier: HashMap::new(),
            retried: Vec::new(),
            unasked: Mutex::default(),
            described: Mutex::default(),
        };
        let mut next = 0;
        for (at, iteration) in ledger.archive.retries.clone() {
            (next..at).for_each(|attempt| ledger.add(attempt));
            ledger.forget_failures(iteration);
            next = at;
        }
        (next..ledger.archive.attempts.len()).for_each(|attempt| ledger.add(attempt));
        Ok(ledger)
    }

    fn add(&mut self, index: usize) {
        let AttemptRecord { run, attempt, .. } = self.archive.attempts[index];
        let history = self.earlier.entry(run).or_default();
        history.next_number = history.next_number.max(attempt.saturating_add(1));
        history.attempts.push(index);
        let point = self.archive.point(index);
        self.unasked().by_iteration.entry(run.iteration).or_default().insert((point, run));
    }

    fn forget_failures(&mut self, iteration: u64) {
        let has_failed = |index: &usize| self.archive.attempts[*index].failure.is_some();
        for (_, history) in self.earlier.iter_mut().filter(|(run, _)| run.iteration == iteration) {
            if history.attempts.last().is_some_and(has_failed) {
                self.retried.extend(history.attempts.extract_if(.., |index| has_failed(index)));
            }
        }
        // Runs that only the failures led to are no part of the calibration once those are mended.
        self.unasked().by_iteration.remove(&iteration);
    }

    fn unasked(&self) -> MutexGuard<'_, Unasked> {
        self.unasked.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn attempts_at(&self, (point, run): (PointKey, RunId)) -> Vec<usize> {
        let attempts = self.earlier.get(&run).into_iter().flat_map(|history| &history.attempts);
        attempts.copied().filter(|&index| self.archive.point(index) == point).collect()
    }

    /// The attempts under this name at this very point.
    pub(super) fn claim(&self, run: RunId, point: PointKey) -> Claim {
        if let Some(runs) = self.unasked().by_iteration.get_mut(&run.iteration) {
            runs.remove(&(point, run));
        }
        Claim { attempts: self.attempts_at((point, run)), is_counted: false }
    }

    /// A finished run at this very point that a changed method had under another name.
    pub(super) fn claim_renamed(&self, run: RunId, point: PointKey) -> Option<Claim> {
        // After damage, a run that is missing must not take the repeat that a later batch made of it.
        if self.archive.extent.skipped > 0 {
            return None;
        }
        let take = |runs: &mut BTreeSet<(PointKey, RunId)>, is_counted| {
            let is_finished = |key: &(PointKey, RunId)| {
                (key.1.fidelity, key.1.experiment) == (run.fidelity, run.experiment)
                    && self
                        .attempts_at(*key)
                        .last()
                        .is_some_and(|&last| self.archive.attempts[last].settled)
            };
            let first =
                RunId { iteration: 0, member: 0, fidelity: Default::default(), experiment: None };
            let mut here = runs.range((point, first)..).copied().take_while(|key| key.0 == point);
            let key = here.find(is_finished)?;
            runs.remove(&key);
            Some(Claim { attempts: self.attempts_at(key), is_counted })
        };
        let Unasked { by_iteration, counted } = &mut *self.unasked();
        let own = by_iteration.get_mut(&run.iteration).and_then(|runs| take(runs, false));
        own.or_else(|| take(counted, true))
    }

    /// The attempts of this iteration that no batch has claimed, one of them ending each run.
    pub(super) fn unclaimed(&self, iteration: u64) -> Vec<AttemptRecord> {
        let runs = self.unasked().by_iteration.get(&iteration).cloned().unwrap_or_default();
        let attempts_of = |key| {
            let attempts = self.attempts_at(key);
            let last = attempts.last().copied();
            attempts.into_iter().map(move |index| {
                let attempt = self.archive.attempts[index].clone();
                AttemptRecord { settled: attempt.settled && Some(index) == last, ..attempt }
            })
        };
        runs.into_iter().flat_map(attempts_of).collect()
    }

    /// The same, for an iteration that is over. They must be counted now.
    pub(super) fn close(&self, iteration: u64) -> Vec<AttemptRecord> {
        let attempts = self.unclaimed(iteration);
        let Unasked { by_iteration, counted } = &mut *self.unasked();
        counted.extend(by_iteration.remove(&iteration).unwrap_or_default());
        attempts
    }

    /// The latent point of the latest attempt under this name.
    pub(super) fn latest_point(&self, run: RunId) -> Result<Option<Vec<f64>>> {
        let latest = self.earlier.get(&run).and_then(|history| history.attempts.last());
        latest.map(|&attempt| self.archive.latent(attempt)).transpose()
    }

    pub(super) fn next_number(&self, run: RunId) -> u32 {
        self.earlier.get(&run).map_or(0, |history| history.next_number)
    }

    /// Each with its point.
    pub(super) fn retried(
        &self,
        iteration: u64,
    ) -> impl Iterator<Item = (&AttemptRecord, PointKey)> {
        let all = self
            .retried
            .iter()
            .map(|&index| (&self.archive.attempts[index], self.archive.point(index)));
        all.filter(move |(attempt, _)| attempt.run.iteration == iteration)
    }

    /// The latest iteration that the journal had runs of when it was opened.
    pub(super) fn latest_iteration(&self) -> u64 {
        self.earlier.keys().map(|run| run.iteration).max().unwrap_or(0)
    }

    /// The fingerprint of an experiment's model, whose description the journal then has.
    pub(super) fn describe(&self, problem: &Problem, experiment: &Experiment) -> Result<u64> {
        let mut described = self.described.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(&fingerprint) = described.get(&experiment.name) {
            return Ok(fingerprint);
        }
        let definition = experiment.definition.clone();
        let (fingerprint, names) =
            (definition.fingerprint(), Names::of_experiment(problem, experiment));
        self.journal.append(&Record::Model(ModelRecord { fingerprint, definition, names }), &[])?;
        described.insert(experiment.name, fingerprint);
        Ok(fingerprint)
    }
}

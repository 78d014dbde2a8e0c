//! One batch on its way through an executor: what is known of it, what is left, and each answer.

use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use kalinv_core::{Batch, Outcomes};
use kalinv_data::{Answer, AnswerError, Fault, read_answer};
use kalinv_exec::{Attempt, Ending, Host, HostError, Next};
use kalinv_protocol::Fidelity;
use nalgebra::DMatrix;
use xxhash_rust::xxh3::Xxh3;

use super::Place;
use super::stage::{check_rewritten, holds_request, stage};
use crate::error::Result;
use crate::store::{AttemptRecord, Failure, Reason, Record, RunId, runs};

/// Attempts that the cluster lost use up no retry, until there have been this many of a run.
const FREE_LOSSES: usize = 10;

/// Answers with more outputs are read one at a time, since each takes several times their memory.
const MANY_OUTPUTS: usize = 100_000;

pub struct BatchRuns {
    place: Place,
    batch: Batch,
    iteration: u64,
    first_member: u64,
    progress: Mutex<Progress>,
    /// Whether a run's final failure was read from the journal.
    replayed_failure: bool,
}

struct Progress {
    /// `None` once taken.
    outcomes: Option<Outcomes>,
    /// For each run, oldest first.
    attempts: Vec<Vec<AttemptRecord>>,
}

impl BatchRuns {
    /// Takes what the journal has of the batch. Its members are numbered from `first_member`.
    pub fn new(place: Place, batch: Batch, iteration: u64, first_member: u64) -> Result<Self> {
        let outcomes = Some(batch.outcomes(&place.setup.problem));
        let progress = Mutex::new(Progress { outcomes, attempts: vec![Vec::new(); batch.len()] });
        let mut runs =
            Self { place, batch, iteration, first_member, progress, replayed_failure: false };
        for run in 0..runs.batch.len() {
            runs.replay(run)?;
        }
        let replayed_failure = runs
            .progress()
            .attempts
            .iter()
            .flatten()
            .any(|attempt| attempt.settled && attempt.failure.is_some());
        runs.replayed_failure = replayed_failure;
        Ok(runs)
    }

    fn replay(&self, run: usize) -> Result<()> {
        let Some(history) = self.place.ledger.history(self.id(run)) else { return Ok(()) };
        for (attempt, payload) in
            history.attempts.iter().filter(|(attempt, _)| attempt.point == self.batch.point(run))
        {
            if attempt.failure.is_none() {
                let answer = self
                    .place
                    .ledger
                    .journal
                    .numbers(*payload)?
                    .and_then(|numbers| self.split(run, numbers));
                if answer.is_none_or(|answer| self.accept(run, &answer).is_err()) {
                    tracing::warn!(
                        "the journal's outputs of {} are damaged; running it again",
                        attempt.run
                    );
                    continue;
                }
            }
            self.progress().attempts[run].push(attempt.clone());
            if attempt.settled {
                break;
            }
        }
        Ok(())
    }

    /// A record's numbers as the answer that they were.
    fn split(&self, run: usize, mut outputs: Vec<f64>) -> Option<Answer> {
        let count = self.place.setup.problem.outputs();
        let rest = (outputs.len() >= count).then(|| outputs.split_off(count))?;
        Some(Answer { outputs, jacobian: self.batch.wants_jacobian(run).then_some(rest) })
    }

    fn progress(&self) -> MutexGuard<'_, Progress> {
        self.progress.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn turn_to_read(&self) -> Option<MutexGuard<'static, ()>> {
        static TURN: Mutex<()> = Mutex::new(());
        (self.place.setup.problem.outputs() > MANY_OUTPUTS)
            .then(|| TURN.lock().unwrap_or_else(PoisonError::into_inner))
    }

    pub fn id(&self, run: usize) -> RunId {
        let fidelity = match self.batch.fidelity(run) {
            kalinv_core::Fidelity::High => Fidelity::High,
            kalinv_core::Fidelity::Low => Fidelity::Low,
        };
        RunId {
            iteration: self.iteration,
            member: self.first_member + self.batch.member(run) as u64,
            fidelity,
        }
    }

    /// Where the next batch of this iteration starts numbering.
    pub fn next_member(&self) -> u64 {
        (0..self.batch.len()).map(|run| self.id(run).member + 1).max().unwrap_or(self.first_member)
    }

    /// The next attempt of each run that is not settled, in the order to start them.
    pub fn pending(&self) -> Vec<Attempt> {
        let progress = self.progress();
        let open = progress
            .attempts
            .iter()
            .enumerate()
            .filter(|(_, attempts)| !attempts.last().is_some_and(|last| last.settled));
        open.map(|(run, attempts)| {
            let journaled =
                self.place.ledger.history(self.id(run)).map_or(0, |history| history.next_number);
            self.attempt(run, journaled.max(attempts.last().map_or(0, |last| last.attempt + 1)))
        })
        .collect()
    }

    fn attempt(&self, run: usize, number: u32) -> Attempt {
        let id = self.id(run);
        let name = [self.place.id, id.iteration, id.member, id.fidelity as u64, number.into()];
        let key = digest(
            name.into_iter().chain(self.batch.point(run).iter().map(|value| value.to_bits())),
        );
        Attempt { run, number, fidelity: id.fidelity, folder: self.folder(id, number), key }
    }

    fn folder(&self, id: RunId, number: u32) -> PathBuf {
        self.place.folder.root().join(runs::attempt_folder(id, number))
    }

    /// The folder of the last failed attempt at this very point. A run of the same name from
    /// before the calibration failed may have had another, and its restart files would mislead.
    fn failed_before(&self, run: usize) -> Option<PathBuf> {
        let (id, point) = (self.id(run), self.batch.point(run));
        let retried = || {
            self.place
                .ledger
                .retried(id.iteration)
                .filter(|attempt| attempt.run == id && attempt.point == point)
                .map(|attempt| attempt.attempt)
                .max()
        };
        let number =
            self.progress().attempts[run].last().map(|attempt| attempt.attempt).or_else(retried)?;
        Some(self.folder(id, number))
    }

    /// Reads an attempt's folder, and records nothing.
    pub fn read(&self, attempt: &Attempt) -> std::result::Result<Answer, AnswerError> {
        let setup = &self.place.setup;
        let sizes = self.batch.wants_jacobian(attempt.run).then(|| {
            setup
                .problem
                .parameters()
                .iter()
                .map(|parameter| (parameter.name().to_owned(), parameter.priors().len()))
                .collect::<Vec<_>>()
        });
        check_rewritten(&attempt.folder, &setup.models.get(attempt.fidelity).staging)?;
        read_answer(&attempt.folder, &setup.wanted, sizes.as_deref())
    }

    fn accept(&self, run: usize, answer: &Answer) -> std::result::Result<(), Failure> {
        let problem = &self.place.setup.problem;
        let mut progress = self.progress();
        let Some(outcomes) = &mut progress.outcomes else { return Ok(()) };
        if let Some(rows) = &answer.jacobian {
            let jacobian = DMatrix::from_row_iterator(
                problem.outputs(),
                rows.len() / problem.outputs(),
                rows.iter().copied(),
            );
            outcomes
                .record_jacobian(problem, jacobian)
                .map_err(|error| Failure::new(Reason::WrongShape, error))?;
        }
        outcomes
            .record(problem, run, &answer.outputs)
            .map_err(|error| Failure::new(Reason::NotFinite, error))
    }

    /// Whether a run that has just failed has no attempt left.
    fn is_out_of_attempts(&self, run: usize, reason: Reason) -> bool {
        let progress = self.progress();
        let earlier = progress.attempts[run]
            .iter()
            .filter_map(|attempt| Some(attempt.failure.as_ref()?.reason));
        let (lost, own): (Vec<Reason>, Vec<Reason>) =
            earlier.chain([reason]).partition(|reason| *reason == Reason::Lost);
        own.len() + lost.len().saturating_sub(FREE_LOSSES)
            > self.place.setup.models.get(self.id(run).fidelity).retries as usize
    }

    /// Every attempt so far, by run and then by age.
    pub fn attempts(&self) -> Vec<AttemptRecord> {
        self.progress().attempts.concat()
    }

    pub fn has_replayed_failure(&self) -> bool {
        self.replayed_failure
    }

    /// The outcomes, once every run is settled.
    pub fn take_outcomes(&self) -> Option<Outcomes> {
        self.pending().is_empty().then(|| self.progress().outcomes.take()).flatten()
    }
}

impl Host for BatchRuns {
    fn prepare(&self, attempt: &Attempt) -> std::result::Result<Vec<u8>, HostError> {
        let (id, setup) = (self.id(attempt.run), &self.place.setup);
        let model = setup.models.get(id.fidelity);
        let interrupted = runs::make_fresh(&attempt.folder)?;

        let mut request = setup.request_at(self.batch.point(attempt.run));
        request.iteration = id.iteration;
        request.member = id.member;
        request.attempt = attempt.number;
        request.fidelity = id.fidelity;
        // The two fidelities at one point share a seed, so that their noise may cancel in the gap.
        request.seed = (digest([self.place.seed, id.iteration, id.member]) >> 33) as u32;
        request.previous_attempt = interrupted
            .filter(|folder| holds_request(folder, &request))
            .or_else(|| self.failed_before(attempt.run));
        request.folder = model.is_persistent().then(|| attempt.folder.clone());
        request.jacobian = self.batch.wants_jacobian(attempt.run);
        Ok(stage(&attempt.folder, &model.staging, &request)?)
    }

    fn started(&self, attempt: &Attempt) {
        self.place.activity.started(self.id(attempt.run), attempt.number);
    }

    fn has_answer(&self, attempt: &Attempt) -> bool {
        let _turn = self.turn_to_read();
        !self
            .read(attempt)
            .is_err_and(|error| matches!(error.fault, Fault::NoAnswer | Fault::Unreadable))
    }

    fn finish(
        &self,
        attempt: &Attempt,
        ending: Ending,
        started: SystemTime,
        took: Duration,
    ) -> std::result::Result<Next, HostError> {
        let (run, _turn) = (attempt.run, self.turn_to_read());
        let outcome = match Failure::of_ending(ending) {
            None => self
                .read(attempt)
                .map_err(Failure::from)
                .and_then(|answer| self.accept(run, &answer).map(|()| answer)),
            // A model that says why it gave up often exits with an error status too.
            Some(exit @ Failure { reason: Reason::ExitStatus, .. }) => Err(self
                .read(attempt)
                .err()
                .filter(|error| error.fault == Fault::Reported)
                .map_or(exit, Failure::from)),
            Some(failure) => Err(failure),
        };
        let failure = outcome.as_ref().err().cloned();
        if failure.is_some() {
            runs::check_space(self.place.folder.root())?;
        }
        let record = AttemptRecord {
            run: self.id(run),
            attempt: attempt.number,
            point: self.batch.point(run).to_vec(),
            started: started.duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64(),
            seconds: took.as_secs_f64(),
            settled: failure
                .as_ref()
                .is_none_or(|failure| self.is_out_of_attempts(run, failure.reason)),
            failure,
        };
        let numbers: [&[f64]; 2] = match &outcome {
            Ok(answer) => [&answer.outputs, answer.jacobian.as_deref().unwrap_or_default()],
            Err(_) => [&[], &[]],
        };
        self.place.ledger.journal.append(&Record::Attempt(record.clone()), &numbers)?;
        self.place.activity.ended(&record);
        let next = if record.settled {
            Next::Done
        } else {
            Next::Retry(self.attempt(run, attempt.number + 1))
        };
        self.progress().attempts[run].push(record);
        Ok(next)
    }
}

fn digest(words: impl IntoIterator<Item = u64>) -> u64 {
    let mut digest = Xxh3::new();
    words.into_iter().for_each(|word| digest.update(&word.to_le_bytes()));
    digest.digest()
}

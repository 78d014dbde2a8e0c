//! What the coordinator knows of the arrays that it is waiting for.

use std::collections::BTreeMap;
use std::mem;
use std::time::{Duration, Instant};

use super::Settings;
use super::ledger::Submission;
use super::listing::{Fate, Listed, State};
use super::record::{Record, Ticket};
use crate::{Attempt, log};

/// One listing may leave a job out, however long it took to come.
const LISTINGS_TO_VANISH: u32 = 3;

/// Reasons for a pending job that waiting will not clear.
const STUCK: [&str; 13] = [
    "BadConstraints",
    // As in "JobHeldAdmin", "launch failed requeued held" and "JobHoldMaxRequeue".
    "Held",
    "held",
    "Hold",
    "holding",
    "Invalid",
    "NeverSatisfied",
    "NotAllowed",
    "PartitionConfig",
    "PartitionNodeLimit",
    "PartitionTimeLimit",
    "PerJob",
    "ReservationDeleted",
];

pub(super) struct Array {
    pub submission: Submission,
    /// The jobs with unsettled runs, by index.
    pub jobs: BTreeMap<usize, Job>,
    /// Whether anything shows that Slurm accepted it.
    pub exists: bool,
    reported_stuck: bool,
    reported_strange: bool,
}

#[derive(Default)]
pub(super) struct Job {
    /// The unsettled runs, in the order in which the job makes them.
    pub runs: Vec<Run>,
    /// Since when the listings have left it out, and how many have.
    missing: Option<(Instant, u32)>,
    /// The state that kalinv does not know, and since when it has been in such a one.
    strange: Option<(String, Instant)>,
    /// Why it is over, Slurm's words for that, and since when.
    pub over: Option<(Fate, String, Instant)>,
}

pub(super) struct Run {
    pub attempt: Attempt,
    pub place: usize,
    pub record: Option<Record>,
    /// Whether its job has ended a later run.
    pub job_went_on: bool,
    /// Since when it has been finished with no whole answer to read.
    pub unanswered_since: Option<Instant>,
}

impl Run {
    pub fn has_ended(&self) -> bool {
        matches!(self.record, Some(Record::Ended { .. }))
    }
}

impl Array {
    pub fn new(submission: Submission) -> Self {
        let exists = submission.id.is_some();
        Self {
            submission,
            jobs: BTreeMap::new(),
            exists,
            reported_stuck: false,
            reported_strange: false,
        }
    }

    pub fn add(&mut self, attempt: Attempt, ticket: &Ticket) {
        let runs = &mut self.jobs.entry(ticket.index).or_default().runs;
        let run = Run {
            attempt,
            place: ticket.place,
            record: None,
            job_went_on: false,
            unanswered_since: None,
        };
        runs.insert(runs.partition_point(|earlier| earlier.place < ticket.place), run);
    }

    /// How many of its jobs may be in the queue.
    pub fn queued(&self) -> usize {
        self.jobs.values().filter(|job| job.over.is_none()).count()
    }

    /// Whether the listing leaves out a job that is not known to be over.
    pub fn is_short_of(&self, listed: Option<&Listed>) -> bool {
        let is_listed = |index| listed.is_some_and(|listed| listed.state(index).is_some());
        self.jobs.iter().any(|(&index, job)| job.over.is_none() && !is_listed(index))
    }

    /// Names a job that has been in an unknown state for this long, and the state.
    pub fn strange_for(&self, time: Duration) -> Option<(String, &str)> {
        self.jobs.iter().find_map(|(index, job)| {
            let (word, _) = job.strange.as_ref().filter(|(_, since)| since.elapsed() >= time)?;
            Some((format!("{}_{index}", self.submission.id?), word.as_str()))
        })
    }

    /// Takes in what `squeue` and `sacct` have just said.
    pub fn update(
        &mut self,
        listed: Option<&Listed>,
        recalled: Option<&Listed>,
        settings: &Settings,
    ) {
        if let Some(listed) = listed {
            self.submission.id = Some(listed.id);
            self.exists = true;
        }
        let surely_withdrawn = self.submission.withdrawn && self.exists;
        let id = self.submission.id.unwrap_or_default();
        for (&index, job) in &mut self.jobs {
            let state = listed.and_then(|listed| listed.state(index));
            if let Some(State::Pending(reason)) = state
                && !self.reported_stuck
                && STUCK.iter().any(|stuck| reason.contains(stuck))
            {
                self.reported_stuck = true;
                log::warn(format!(
                    "Slurm job {id} is pending for the reason {reason}, which waiting will not \
                     clear. Mend it with scontrol, or press Ctrl-C, edit [executor] and resume"
                ));
            }
            job.strange = match state {
                Some(State::Unknown(word)) if !surely_withdrawn => {
                    if !mem::replace(&mut self.reported_strange, true) {
                        log::warn(format!(
                            "Slurm job {id}_{index} is in the state {word}, which kalinv does not \
                             know. It waits for that to change, up to `patience` in [executor]"
                        ));
                    }
                    let since = job.strange.take().map_or_else(Instant::now, |(_, since)| since);
                    Some((word.clone(), since))
                }
                _ => None,
            };
            match (state, recalled.and_then(|recalled| recalled.state(index))) {
                (Some(State::Over(fate, words)), _) | (None, Some(State::Over(fate, words))) => {
                    job.over.get_or_insert_with(|| (*fate, words.clone(), Instant::now()));
                }
                (Some(State::Unknown(_)), _) if surely_withdrawn => job.miss(Duration::ZERO, 1),
                (Some(_), _) => (job.missing, job.over) = (None, None),
                // The database may hold a job as running for ever, so its word has a limit.
                (None, Some(_)) => job.miss(settings.patience, LISTINGS_TO_VANISH),
                (None, None) if surely_withdrawn || job.runs.iter().all(Run::has_ended) => {
                    job.miss(Duration::ZERO, 1);
                }
                (None, None) => job.miss(settings.file_wait, LISTINGS_TO_VANISH),
            }
        }
    }
}

impl Job {
    /// Notes that a listing left it out. It has vanished after `wait` and that many `listings`.
    fn miss(&mut self, wait: Duration, listings: u32) {
        let (since, count) = self.missing.get_or_insert_with(|| (Instant::now(), 0));
        *count += 1;
        if since.elapsed() >= wait && *count >= listings {
            self.over.get_or_insert((Fate::Vanished, String::new(), *since));
        }
    }

    /// Reads the records that may have changed. Returns the places of the runs that have started.
    pub fn read_records(&mut self, array: &str) -> Vec<usize> {
        let mut newly_started = Vec::new();
        for (at, run) in self.runs.iter_mut().enumerate().filter(|(_, run)| !run.has_ended()) {
            match Record::read(&run.attempt, array) {
                Some(record) => {
                    newly_started.extend(run.record.replace(record).is_none().then_some(at))
                }
                // The later runs have not had their turn, and the file server is shared.
                None if self.over.is_none() => break,
                None => {}
            }
        }
        newly_started
    }
}

//! What is happening now, for the progress bar, the log and `kalinv status`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use kalinv_exec::Attempt;
use kalinv_protocol::{Fidelity, STDERR_FILE};
use serde::{Deserialize, Serialize};

use crate::background::Background;
use crate::config::ExperimentName;
use crate::durable::{Survives, replace_json};
use crate::event::{Event, Observer};
use crate::store::{AttemptRecord, Folder, RunId, Tally, runs};

const TICK: Duration = Duration::from_millis(250);

/// `activity.json`. It is true only while a coordinator holds the folder.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct ActivityReport {
    pub iteration: u64,
    pub running: Vec<RunningAttempt>,
    /// Runs of this batch, as are the next two.
    pub queued: usize,
    pub finished: usize,
    pub failed: usize,
    /// Seconds since 1970, once there is something to go by.
    pub expected_end: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RunningAttempt {
    pub member: u64,
    pub fidelity: Fidelity,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub experiment: Option<ExperimentName>,
    /// From the calibration's folder.
    pub folder: PathBuf,
    /// Seconds since 1970.
    pub started: f64,
}

impl RunningAttempt {
    pub fn elapsed(&self) -> Duration {
        Duration::try_from_secs_f64(now() - self.started).unwrap_or_default()
    }
}

impl ActivityReport {
    pub fn time_left(&self) -> Option<Duration> {
        Duration::try_from_secs_f64((self.expected_end? - now()).max(0.0)).ok()
    }
}

pub struct Activity {
    folder: Folder,
    observer: Observer,
    state: Arc<Mutex<State>>,
    /// Without the thread there is no display, and nothing else is lost.
    _display: Option<Background>,
}

#[derive(Default)]
struct State {
    iteration: u64,
    running: BTreeMap<RunId, (u32, f64)>,
    /// Runs of this batch that are not settled, by fidelity.
    open: BTreeMap<Fidelity, usize>,
    finished: usize,
    failed: usize,
    most_at_once: usize,
    /// Of the whole calibration, for the time that a run takes.
    tally: Tally,
    later_iterations: u64,
    iteration_started: Option<Instant>,
    last_iteration_took: Option<Duration>,
    changed: bool,
}

impl Activity {
    /// Shows itself on a thread of its own until it is dropped.
    pub fn start(folder: &Folder, tally: Tally, observer: &Observer) -> Arc<Self> {
        let state = Arc::new(Mutex::new(State { tally, ..State::default() }));
        let show = display(Arc::clone(&state), folder.activity(), observer.clone());
        let _display = Background::every(TICK, show).ok();
        Arc::new(Self { folder: folder.clone(), observer: observer.clone(), state, _display })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `later_iterations` is a guess at how many will follow this one.
    pub fn begin_batch(
        &self,
        iteration: u64,
        size: usize,
        pending: &[Attempt],
        later_iterations: u64,
    ) {
        let mut state = self.state();
        if state.iteration != iteration {
            state.last_iteration_took =
                state.iteration_started.replace(Instant::now()).map(|started| started.elapsed());
        }
        state.open.clear();
        pending.iter().for_each(|attempt| *state.open.entry(attempt.fidelity).or_default() += 1);
        (state.iteration, state.later_iterations, state.changed) =
            (iteration, later_iterations, true);
        (state.finished, state.failed) = (size - pending.len(), 0);
        drop(state);
        self.observer.tell(Event::BatchStarted { iteration, runs: size, pending: pending.len() });
    }

    pub(super) fn started(&self, run: RunId, attempt: u32) {
        let mut state = self.state();
        state.running.insert(run, (attempt, now()));
        state.most_at_once = state.most_at_once.max(state.running.len());
        state.changed = true;
    }

    pub(super) fn ended(&self, record: &AttemptRecord) {
        let mut state = self.state();
        state.running.remove(&record.run);
        state.tally.add(record);
        state.changed = true;
        if record.settled {
            state.open.entry(record.run.fidelity).and_modify(|open| *open = open.saturating_sub(1));
            *if record.failure.is_some() { &mut state.failed } else { &mut state.finished } += 1;
        }
        drop(state);
        let Some(failure) = &record.failure else { return };
        let folder = self.folder.name().join(runs::attempt_folder(record.run, record.attempt));
        self.observer.tell(Event::AttemptFailed {
            iteration: record.run.iteration,
            member: record.run.member,
            fidelity: record.run.fidelity,
            experiment: record.run.experiment.map(|name| name.to_string()),
            reason: failure.reason.to_string(),
            message: failure.message.clone(),
            log: folder.join(STDERR_FILE),
            retried: !record.settled,
        });
    }
}

/// Each call brings the file and the observer up to date.
fn display(state: Arc<Mutex<State>>, file: PathBuf, observer: Observer) -> impl FnMut() {
    let mut report = ActivityReport::default();
    move || {
        let mut state = state.lock().unwrap_or_else(PoisonError::into_inner);
        let changed = std::mem::take(&mut state.changed).then(|| state.report());
        drop(state);
        if let Some(changed) = changed {
            report = changed;
            // A full disk is reported by the journal.
            let _ = replace_json(&file, Survives::ProcessDeath, &report);
        }
        let ActivityReport { iteration, queued, finished, failed, .. } = report;
        let (running, time_left) = (report.running.len(), report.time_left());
        if iteration > 0 {
            observer.tell(Event::Progress {
                iteration,
                queued,
                running,
                finished,
                failed,
                time_left,
            });
        }
    }
}

impl State {
    fn report(&self) -> ActivityReport {
        let running = self.running.iter().map(|(run, &(attempt, started))| RunningAttempt {
            member: run.member,
            fidelity: run.fidelity,
            experiment: run.experiment,
            folder: runs::attempt_folder(*run, attempt),
            started,
        });
        ActivityReport {
            iteration: self.iteration,
            running: running.collect(),
            queued: self.open.values().sum::<usize>().saturating_sub(self.running.len()),
            finished: self.finished,
            failed: self.failed,
            expected_end: self.seconds_left().map(|seconds| now() + seconds),
        }
    }

    /// The open runs at their mean time, spread over the slots, then the later iterations at this one's pace.
    fn seconds_left(&self) -> Option<f64> {
        let each = |fidelity| {
            self.tally.seconds_per_run(fidelity).or(self.tally.seconds_per_run(Fidelity::Low))
        };
        let mut work = 0.0;
        for (&fidelity, &open) in &self.open {
            work += open as f64 * each(fidelity)?;
        }
        let mut longest = 0.0_f64;
        for (run, (_, started)) in &self.running {
            let spent = (now() - started).clamp(0.0, each(run.fidelity)?);
            work -= spent;
            longest = longest.max(each(run.fidelity)? - spent);
        }
        let this_batch = (work / self.most_at_once.max(1) as f64).max(longest);
        let this_iteration = self.iteration_started?.elapsed().as_secs_f64() + this_batch;
        let per_iteration = self
            .last_iteration_took
            .map_or(this_iteration, |took| took.as_secs_f64().midpoint(this_iteration));
        Some(this_batch + self.later_iterations as f64 * per_iteration)
    }
}

fn now() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

//! A calibration that this process holds: its next batch, and what a batch's outcomes lead to.

use std::path::Path;
use std::sync::Arc;

use kalinv_core::{Inversion, Outcomes};
use kalinv_exec::log;

use super::adopt::{Role, adopt};
use super::failure_report::explain;
use super::{Activity, BatchRuns, Control, Ledger, Place};
use crate::config::{Invocation, Overrides, Setup};
use crate::error::{Error, Result};
use crate::event::Event;
use crate::output::{CalibrationResult, Status};
use crate::store::checkpoint::Checkpoint;
use crate::store::{AttemptRecord, Folder, IterationRecord, Lock, Manifest, Record};

pub struct Calibration {
    pub place: Place,
    pub(super) control: Control,
    /// Runs ahead of the newest checkpoint on disk by the batches of the current iteration.
    state: Checkpoint,
    current: Iteration,
    /// The latest iteration that the journal had runs of, which a replay has yet to pass.
    replay_until: u64,
    _lock: Lock,
}

/// What came of telling the method a batch.
pub enum Advance {
    Moved,
    /// The method cannot go on, for this reason. result.json says "failed", and the calibration is
    /// back at the start of the iteration, where its failed runs are tried again.
    Stuck(String),
}

/// What the batches of the unfinished iteration have come to.
#[derive(Default)]
struct Iteration {
    next_member: u64,
    failed: Vec<AttemptRecord>,
    has_success: bool,
    has_replayed_failure: bool,
}

impl Calibration {
    /// Starts the calibration in `out`, or takes it up where it was. Makes no folder unless the
    /// config is sound.
    pub fn start(invocation: Invocation, out: &Path, role: Role, control: Control) -> Result<Self> {
        let (setup, fresh) = Setup::load(invocation)?;
        if role != Role::ByHand {
            setup.launches()?;
        }
        Self::open(setup, fresh, Folder::claim(out)?, role, control)
    }

    /// Takes up the calibration in a folder, with its config as that now stands, and with
    /// `overrides` on top of those that it was last run with.
    pub fn resume(path: &Path, overrides: Overrides, role: Role, control: Control) -> Result<Self> {
        let folder = Folder::existing(path)?;
        let mut invocation = Manifest::invocation(&folder)?;
        invocation.overrides.add(overrides);
        let (setup, fresh) = Setup::load(invocation)?;
        Self::open(setup, fresh, folder, role, control)
    }

    /// `fresh` is the method at its start.
    fn open(
        mut setup: Setup,
        fresh: Inversion,
        folder: Folder,
        role: Role,
        control: Control,
    ) -> Result<Self> {
        let lock = Lock::take(&folder)?;
        setup.remarks.chief_warnings().for_each(|text| control.observer.tell(Event::Warning(text)));
        let newest = Checkpoint::newest(&folder)?;
        let finished = newest.as_ref().map_or(0, |state| state.inversion.iterations());
        let id = adopt(&mut setup, &folder, role, finished)?;
        let state = match newest {
            Some(state) => state,
            None => {
                let start =
                    Checkpoint { inversion: fresh, tally: Default::default(), journal_offset: 0 };
                start.write(&folder)?;
                start
            }
        };
        let ledger = Arc::new(Ledger::open(&folder, state.journal_offset)?);
        let (replay_until, seed) = (ledger.latest_iteration(), setup.settings.seed);
        if state.inversion.iterations() > 0 || replay_until > 0 {
            log::note(format!(
                "resuming {} after iteration {}",
                folder.name().display(),
                state.inversion.iterations()
            ));
        }
        let activity = Activity::start(&folder, state.tally.clone(), &control.observer);
        let place = Place { setup: Arc::new(setup), folder, ledger, activity, id, seed };
        Ok(Self { place, control, state, current: Iteration::default(), replay_until, _lock: lock })
    }

    pub fn inversion(&self) -> &Inversion {
        &self.state.inversion
    }

    /// Why no further batch is to be run, if so.
    pub fn ending(&self) -> Option<Status> {
        let (limits, inversion) = (&self.place.setup.limits, self.inversion());
        if inversion.converged(limits.tolerance).is_some() {
            Some(Status::Converged)
        } else if inversion.iterations() >= limits.max_iterations {
            Some(Status::MaxIterations)
        } else if limits
            .max_model_runs
            .is_some_and(|most| self.state.tally.runs() + inversion.ask().len() as u64 > most)
        {
            Some(Status::MaxModelRuns)
        } else {
            None
        }
    }

    /// The batch that the method asks for, with what the journal has of it filled in.
    pub fn batch(&self) -> Result<Arc<BatchRuns>> {
        let (asked, iteration) = (self.inversion().ask(), self.inversion().iterations() + 1);
        let batch =
            BatchRuns::new(self.place.clone(), asked.clone(), iteration, self.current.next_member)?;
        self.place.activity.begin_batch(
            iteration,
            asked.len(),
            &batch.pending(),
            self.later_iterations(),
        );
        Ok(Arc::new(batch))
    }

    /// A guess from the change about halving each iteration.
    fn later_iterations(&self) -> u64 {
        let (limits, inversion) = (&self.place.setup.limits, self.inversion());
        let halvings = (inversion.change().unwrap_or(10.0) / limits.tolerance).log2().ceil();
        (halvings as u64)
            .min(limits.max_iterations.saturating_sub(inversion.iterations()))
            .saturating_sub(1)
    }

    /// Counts a batch's attempts. `advance` does so itself; this is for a batch that was cut short.
    pub fn count(&mut self, batch: &BatchRuns) {
        for attempt in batch.attempts() {
            self.state.tally.add(&attempt);
            if attempt.failure.is_some() {
                self.current.failed.push(attempt);
            } else {
                self.current.has_success = true;
            }
        }
        self.current.has_replayed_failure |= batch.has_replayed_failure();
    }

    /// Tells the method a batch's outcomes, and saves the iteration if that ends it.
    pub fn advance(&mut self, batch: &BatchRuns, outcomes: Outcomes) -> Result<Advance> {
        self.count(batch);
        self.current.next_member = batch.next_member();
        let before = self.inversion().iterations();
        let told = self.state.inversion.tell(&self.place.setup.problem, outcomes);
        if told.is_ok() && self.inversion().iterations() > before {
            return self.save_iteration().map(|()| Advance::Moved);
        }
        let (folder, failed, iteration) = (&self.place.folder, &self.current.failed, before + 1);
        let message = match told {
            // A broken model must not pass for a calibration that has used up its runs.
            Ok(()) if self.current.has_success || self.ending().is_none() => {
                return Ok(Advance::Moved);
            }
            Err(kalinv_core::Error::TooManyFailures(cause))
                if self.current.has_success || before == 0 =>
            {
                explain(&cause, folder, failed)
            }
            Ok(()) | Err(kalinv_core::Error::TooManyFailures(_)) => {
                explain(&format!("every run of iteration {iteration} failed"), folder, failed)
            }
            Err(other) => format!("iteration {iteration} cannot be completed: {other}"),
        };
        self.go_back(iteration)?;
        Ok(Advance::Stuck(message))
    }

    /// Whether a failure of the unfinished iteration is from before this process, and so perhaps
    /// from before the model was fixed.
    pub fn has_replayed_failure(&self, batch: &BatchRuns) -> bool {
        self.current.has_replayed_failure || batch.has_replayed_failure()
    }

    fn go_back(&mut self, iteration: u64) -> Result<()> {
        let folder = self.place.folder.clone();
        self.place.retry_later(iteration)?;
        let saved = Checkpoint::newest(&folder)?.ok_or_else(|| {
            Error::Failed(format!(
                "the checkpoints in {} are gone; run the same command again",
                folder.name().display()
            ))
        })?;
        self.state.inversion = saved.inversion;
        self.write_result(Status::Failed)?;
        (self.state.tally, self.state.journal_offset, self.current) =
            (saved.tally, saved.journal_offset, Iteration::default());
        self.place.ledger = Arc::new(Ledger::open(&folder, saved.journal_offset)?);
        Ok(())
    }

    fn save_iteration(&mut self) -> Result<()> {
        let Place { folder, ledger, .. } = &self.place;
        let (inversion, failed) = (&self.state.inversion, std::mem::take(&mut self.current).failed);
        let iteration = inversion.iterations();
        let result = self.result(self.ending().unwrap_or(Status::Running))?;
        let (misfit, change) =
            (result.misfit.unwrap_or(f64::NAN), inversion.change().unwrap_or(f64::NAN));
        let model_runs = self.state.tally.runs();
        let record = IterationRecord {
            iteration,
            misfit,
            change,
            model_runs,
            parameters: result.summaries().to_vec(),
        };
        ledger.journal.append(&Record::Iteration(record), &[])?;
        // Before the checkpoint, so that a kill in between is made up for by the replay.
        let journal_length = self.place.close_iteration(iteration, &failed)?;
        // During a replay, the runs of later iterations lie before the journal's end.
        if iteration >= self.replay_until {
            self.state.journal_offset = journal_length;
        }
        self.state.write(folder)?;
        result.write(folder)?;
        self.control.observer.tell(Event::IterationFinished {
            iteration,
            misfit,
            change,
            model_runs,
        });
        Ok(())
    }

    fn result(&self, status: Status) -> Result<CalibrationResult> {
        let Place { setup, folder, .. } = &self.place;
        CalibrationResult::new(
            &setup.problem,
            &setup.layout,
            setup.limits.tolerance,
            folder,
            &self.state,
            status,
        )
    }

    /// Replaces result.json.
    pub fn write_result(&self, status: Status) -> Result<CalibrationResult> {
        let result = self.result(status)?;
        result.write(&self.place.folder)?;
        Ok(result)
    }
}

//! The loop that submits, asks the scheduler, and reads records.

use std::collections::VecDeque;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use crate::slurm::executor::{Cluster, withdraw};
use crate::slurm::job::Array;
use crate::slurm::pacing::{BackOff, Room};
use crate::slurm::record::Ticket;
use crate::slurm::scheduler::Scheduler;
use crate::{Attempt, Error, Host, Stop, log};

const SHORTEST_REST: Duration = Duration::from_millis(50);

/// An attempt that no job has.
pub(super) struct Waiting {
    pub attempt: Attempt,
    /// Whether its folder is prepared, and untouched by any job.
    pub prepared: bool,
}

pub(in crate::slurm) struct Batch<'a> {
    pub(super) cluster: &'a Cluster,
    pub(super) host: &'a dyn Host,
    pub(super) scheduler: Scheduler,
    stop: watch::Receiver<Stop>,
    pub(super) waiting: VecDeque<Waiting>,
    pub(super) arrays: Vec<Array>,
    pub(super) room: Room,
    pub(super) submitting: BackOff,
    polling: BackOff,
    /// When a run was last settled.
    pub(super) progressed: Instant,
    /// Whether the host wants no more of it.
    pub(super) is_halted: bool,
}

impl<'a> Batch<'a> {
    pub fn new(cluster: &'a Cluster, host: &'a dyn Host, stop: watch::Receiver<Stop>) -> Self {
        let settings = &cluster.settings;
        Self {
            cluster,
            host,
            scheduler: Scheduler::new(settings.command_timeout, stop.clone()),
            stop,
            waiting: VecDeque::new(),
            arrays: Vec::new(),
            room: Room::new(settings.poll),
            submitting: BackOff::new(settings.poll),
            polling: BackOff::new(settings.poll),
            progressed: Instant::now(),
            is_halted: false,
        }
    }

    pub fn run(mut self, attempts: Vec<Attempt>) -> Result<(), Error> {
        let outcome = self.pick_up(attempts).and_then(|()| self.watch());
        self.leave();
        outcome
    }

    fn watch(&mut self) -> Result<(), Error> {
        let began = Instant::now();
        if self.arrays.is_empty() {
            // Jobs that are about to be submitted have nothing to tell yet.
            self.polling.succeeded();
        }
        while !self.is_stopped() {
            self.submit()?;
            if self.polling.is_due() {
                self.poll()?;
            }
            self.settle()?;
            if self.is_halted || self.waiting.is_empty() && self.arrays.is_empty() {
                return Ok(());
            }
            // Short runs are noticed soon, and long ones cost the file server one look a poll.
            self.rest((began.elapsed() / 10).min(self.cluster.settings.poll));
        }
        Ok(())
    }

    pub(super) fn is_stopped(&self) -> bool {
        self.scheduler.is_stopped()
    }

    /// Gives each attempt back to the job whose ticket is in its folder, if there is one.
    fn pick_up(&mut self, attempts: Vec<Attempt>) -> Result<(), Error> {
        let ledger = &self.cluster.ledger;
        self.arrays = ledger.load()?.into_iter().map(Array::new).collect();
        let total = attempts.len();
        for attempt in attempts {
            let held = Ticket::read(&attempt).and_then(|ticket| {
                let mut arrays = self.arrays.iter_mut();
                Some((arrays.find(|array| array.submission.name == ticket.array)?, ticket))
            });
            match held {
                Some((array, ticket)) => array.add(attempt, &ticket),
                None => self.waiting.push_back(Waiting { attempt, prepared: false }),
            }
        }
        // Any other array belongs to another batch, which may yet be resumed.
        self.arrays.retain(|array| !array.jobs.is_empty());
        if !self.arrays.is_empty() {
            log::note(format!("picked up {} runs from Slurm jobs", total - self.waiting.len()));
        }
        for Array { submission, .. } in &mut self.arrays {
            // Queued jobs would look for the folder where it was. Running ones may yet finish.
            let has_moved = submission.made_in != ledger.place();
            if has_moved && !submission.withdrawn {
                submission.withdrawn = true;
                ledger.save(submission)?;
                // If this folder is a copy, the jobs are still of use to the original.
                if !Path::new(&submission.made_in).exists()
                    && let Err(complaint) = self.scheduler.cancel(submission, true)
                {
                    log::warn(format!("scancel failed: {complaint}"));
                }
            }
        }
        Ok(())
    }

    /// Asks the scheduler about every array at once.
    fn poll(&mut self) -> Result<(), Error> {
        let Cluster { ledger, settings, .. } = self.cluster;
        // An array that an earlier coordinator's sbatch is still submitting is not missing.
        let mut arrays: Vec<_> = (self.arrays.iter_mut())
            .filter(|array| array.exists || !ledger.is_being_submitted(&array.submission.name))
            .collect();
        if arrays.is_empty() {
            return Ok(());
        }
        let submissions: Vec<_> = arrays.iter().map(|array| &array.submission).collect();
        let listing = match self.scheduler.list(&submissions) {
            Ok(listing) => listing,
            Err(_) if self.is_stopped() => return Ok(()),
            Err(complaint) => {
                self.polling.failed();
                return self.bear_with("squeue", &complaint, &self.polling);
            }
        };
        self.polling.succeeded();
        let incomplete: Vec<_> = (arrays.iter())
            .filter(|array| array.is_short_of(listing.get(&array.submission.name)))
            .map(|array| &array.submission)
            .filter(|submission| submission.id.is_some())
            .collect();
        let recalled = self.scheduler.recall(&incomplete);
        for array in &mut arrays {
            let (name, known_id) = (&array.submission.name, array.submission.id);
            array.update(listing.get(name), recalled.get(name), settings);
            if array.submission.id != known_id {
                ledger.save(&array.submission)?;
            }
        }
        match arrays.iter().find_map(|array| array.strange_for(settings.patience)) {
            Some((job, state)) if self.progressed.elapsed() >= settings.patience => {
                Err(Error::System(format!(
                    "Slurm job {job} has been in the state {state} for longer than `patience` in \
                     [executor]. Resume to wait on, or run `kalinv cancel` first to have its runs \
                     made again"
                )))
            }
            _ => Ok(()),
        }
    }

    /// Reports a failed command, and gives up if nothing has moved for too long.
    pub(super) fn bear_with(
        &self,
        program: &str,
        complaint: &str,
        calls: &BackOff,
    ) -> Result<(), Error> {
        let stuck_for = calls.failing_for().unwrap_or_default().min(self.progressed.elapsed());
        if stuck_for < self.cluster.settings.patience {
            log::warn(format!("{program} failed, and will be tried again: {complaint}"));
            return Ok(());
        }
        Err(Error::System(format!(
            "{program} has failed for {} s, which is past `patience` in [executor]: {complaint}. \
             Resume when Slurm is well again",
            stuck_for.as_secs()
        )))
    }

    fn rest(&self, time: Duration) {
        let began = Instant::now();
        loop {
            thread::sleep(SHORTEST_REST);
            if began.elapsed() >= time || self.is_stopped() {
                return;
            }
        }
    }

    /// Cancels the jobs that are left, or says that they carry on.
    fn leave(mut self) {
        let jobs: usize = self.arrays.iter().map(Array::queued).sum();
        if self.stop.borrow().cancels_jobs() {
            let submissions = self.arrays.iter_mut().map(|array| &mut array.submission);
            match withdraw(submissions, &self.cluster.ledger, &self.scheduler) {
                Ok(()) if jobs > 0 => log::note(format!("cancelled {jobs} Slurm jobs")),
                Ok(()) => {}
                Err(error) => log::warn(error.to_string()),
            }
        } else if jobs > 0 {
            log::note(format!(
                "{jobs} Slurm jobs carry on: `kalinv resume` picks them up, and `kalinv cancel` \
                 cancels them"
            ));
        }
    }
}

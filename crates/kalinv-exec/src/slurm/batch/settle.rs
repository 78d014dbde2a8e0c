//! Hands the host each run whose ending is known.

use std::time::{Duration, Instant, SystemTime};
use std::{fs, mem};

use super::Batch;
use super::state::Waiting;
use crate::slurm::executor::Cluster;
use crate::slurm::job::{Array, Job, Run};
use crate::slurm::ledger::Submission;
use crate::slurm::listing::Fate;
use crate::slurm::outputs::{self, Arrival};
use crate::slurm::record::Record;
use crate::slurm::verdict::{Evidence, Verdict};
use crate::{Attempt, Ending, Error, Next};

impl Batch<'_> {
    pub(super) fn settle(&mut self) -> Result<(), Error> {
        let mut outcome = Ok(());
        for mut array in mem::take(&mut self.arrays) {
            outcome = outcome.and_then(|()| self.settle_array(&mut array));
            if array.jobs.is_empty() {
                self.cluster.ledger.retire(&array.submission);
            } else {
                self.arrays.push(array);
            }
        }
        outcome
    }

    fn settle_array(&mut self, array: &mut Array) -> Result<(), Error> {
        for job in array.jobs.values_mut() {
            for at in job.read_records(&array.submission.name) {
                self.host.started(&job.runs[at].attempt);
                array.exists = true;
            }
        }
        let mut written_off = false;
        for (&index, job) in &mut array.jobs {
            if self.is_stopped() {
                break;
            }
            written_off |= matches!(job.over, Some((Fate::Vanished, ..)))
                && !job.runs.iter().all(Run::has_ended);
            self.settle_job(job, index, &array.submission, array.exists)?;
        }
        array.jobs.retain(|_, job| !job.runs.is_empty());
        // In case the listings were wrong, and it is there after all.
        if written_off && array.jobs.is_empty() && !array.submission.withdrawn {
            let _ = self.scheduler.cancel(&array.submission, false);
        }
        Ok(())
    }

    fn settle_job(
        &mut self,
        job: &mut Job,
        index: usize,
        submission: &Submission,
        exists: bool,
    ) -> Result<(), Error> {
        let Cluster { ledger, settings, .. } = self.cluster;
        let name = match submission.id {
            Some(id) => format!("Slurm job {id}_{index}"),
            None => format!("Slurm job {index} of {}", submission.name),
        };
        let over = job.over.as_ref();
        let last_ended = job.runs.iter().rposition(Run::has_ended);
        for (at, mut run) in mem::take(&mut job.runs).into_iter().enumerate() {
            run.job_went_on |= last_ended.is_some_and(|last| last > at);
            let evidence = Evidence {
                record: run.record.as_ref(),
                fate: over.map(|(fate, words, _)| (*fate, words.as_str())),
                files_are_due: over
                    .is_some_and(|(.., since)| since.elapsed() >= settings.file_wait),
                withdrawn: submission.withdrawn || !exists,
                packed: submission.runs_per_job > 1,
                first_in_job: run.place == 0,
                job_went_on: run.job_went_on,
            };
            match evidence.verdict(&name, &|| ledger.quote_log(&submission.name, index)) {
                Verdict::Wait => job.runs.push(run),
                Verdict::Again => {
                    // A folder that has moved may hold links to where the project was.
                    let prepared = run.record.is_none() && submission.made_in == ledger.place();
                    self.waiting.push_back(Waiting { attempt: run.attempt, prepared });
                }
                Verdict::Ended(Ending::Finished) => match self.once_files_show(&mut run) {
                    Some(ending) => self.finish(&run, ending)?,
                    None => job.runs.push(run),
                },
                Verdict::Ended(ending) => self.finish(&run, ending)?,
            }
        }
        Ok(())
    }

    /// The ending of a run that its job has finished, or nothing while its answer may be on its way.
    fn once_files_show(&self, run: &mut Run) -> Option<Ending> {
        let Attempt { folder, variant, fidelity, .. } = &run.attempt;
        // Listing a folder makes NFS forget that a file was not there.
        let _ = fs::read_dir(folder).map(Iterator::count);
        let look = || match &run.record {
            Some(Record::Ended { sizes, .. }) => {
                outputs::arrival(folder, self.cluster.models[*variant].get(*fidelity), sizes)
            }
            _ => Arrival::Whole,
        };
        // A file may begin to show between the first look and the reading.
        if look() == Arrival::Whole
            && self.host.has_answer(&run.attempt)
            && look() == Arrival::Whole
        {
            return Some(Ending::Finished);
        }
        let since = run.unanswered_since.get_or_insert_with(Instant::now);
        (since.elapsed() >= self.cluster.settings.file_wait).then(|| match look() {
            Arrival::Short(file) => Ending::Lost(format!(
                "{file}; raise `file_wait` in [executor] if the file system is that slow"
            )),
            Arrival::Whole | Arrival::Unknown => Ending::Finished,
        })
    }

    fn finish(&mut self, run: &Run, ending: Ending) -> Result<(), Error> {
        let (started, took) = match run.record {
            Some(Record::Ended { started, took, .. }) => (started, took),
            Some(Record::Started(started)) => (started, started.elapsed().unwrap_or_default()),
            _ => (SystemTime::now(), Duration::ZERO),
        };
        if run.record.is_none() {
            self.host.started(&run.attempt);
        }
        let next = self.host.finish(&run.attempt, ending, started, took).map_err(Error::Host)?;
        match next {
            Next::Done => {}
            Next::Retry(attempt) => self.waiting.push_back(Waiting { attempt, prepared: false }),
            Next::Halt => self.is_halted = true,
        }
        self.progressed = Instant::now();
        Ok(())
    }
}

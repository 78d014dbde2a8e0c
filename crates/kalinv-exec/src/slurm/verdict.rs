//! Weighs a run's record against what the scheduler says of its job.

use super::listing::Fate;
use super::record::Record;
use crate::Ending;

/// All that is known of one run.
pub(super) struct Evidence<'a> {
    pub record: Option<&'a Record>,
    /// Why the job is over, if it is, and Slurm's words for that.
    pub fate: Option<(Fate, &'a str)>,
    /// Whether the job has been over for so long that its files would have shown.
    pub files_are_due: bool,
    /// Whether kalinv cancelled the job, or it never reached the queue.
    pub withdrawn: bool,
    /// Whether the job has other runs, before or after.
    pub packed: bool,
    pub first_in_job: bool,
    /// Whether the job went on to end a later run, and so was not being stopped when this one ended.
    pub job_went_on: bool,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Wait,
    /// The attempt had no fair chance. It is submitted again, and the host hears nothing of it.
    Again,
    Ended(Ending),
}

impl Evidence<'_> {
    /// `job` names the job, and `log` quotes its log, for messages.
    pub fn verdict(&self, job: &str, log: &dyn Fn() -> String) -> Verdict {
        let own_ending = match self.record {
            Some(Record::Ended { ending, .. }) => Some(ending),
            _ => None,
        };
        if let Some(ending @ (Ending::Finished | Ending::TimedOut(_))) = own_ending {
            return Verdict::Ended(ending.clone());
        }
        if self.withdrawn {
            return if self.fate.is_some() { Verdict::Again } else { Verdict::Wait };
        }
        if self.record == Some(&Record::SetupFailed) {
            let reason = format!("a set-up line failed in {job}; {}", log());
            return Verdict::Ended(Ending::NotStarted(reason));
        }
        // A model that Slurm is stopping also exits badly, so a failure waits for the job's fate.
        if let Some(ending) = own_ending
            && (self.job_went_on || matches!(self.fate, Some((Fate::Exited | Fate::Vanished, _))))
        {
            return Verdict::Ended(ending.clone());
        }
        let Some((fate, words)) = self.fate else { return Verdict::Wait };
        // A late record could show that the run had finished.
        if own_ending.is_none() && (self.packed || fate == Fate::Exited) && !self.files_are_due {
            return Verdict::Wait;
        }
        // The first run of a job is always settled, so packing cannot go round for ever.
        if self.record.is_none() && !self.first_in_job && fate != Fate::Exited {
            return Verdict::Again;
        }
        let ended_as = format!("{job} ended as {words}");
        Verdict::Ended(match fate {
            Fate::TimedOut if self.first_in_job => Ending::TimedOut(ended_as),
            Fate::TimedOut => Ending::Lost(format!(
                "{ended_as}, with part of its time spent on other runs; \
                 raise `time` or lower `runs_per_job`"
            )),
            Fate::OutOfMemory => Ending::OutOfMemory(ended_as),
            Fate::Cancelled => Ending::Cancelled(ended_as),
            Fate::Lost => Ending::Lost(ended_as),
            Fate::Vanished => Ending::Lost(format!("{job} left the queue with the run unfinished")),
            Fate::Exited if self.record.is_some() => {
                // Something killed the job's script, and may well do so again.
                Ending::Cancelled(format!("{ended_as} before the run did; {}", log()))
            }
            Fate::Exited => Ending::NotStarted(format!(
                "{ended_as} and left nothing in the run's folder, which must be on a file system \
                 that the nodes share; {}",
                log()
            )),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, SystemTime};

    use super::*;
    use crate::slurm::record::Sizes;

    static KILLED: Record = Record::Ended {
        ending: Ending::Signal(15),
        started: SystemTime::UNIX_EPOCH,
        took: Duration::ZERO,
        sizes: Sizes::new(),
    };
    const STARTED: Record = Record::Started(SystemTime::UNIX_EPOCH);
    const PACKED: Evidence = Evidence {
        record: None,
        fate: None,
        files_are_due: true,
        withdrawn: false,
        packed: true,
        first_in_job: true,
        job_went_on: false,
    };

    fn verdict(evidence: Evidence) -> Verdict {
        evidence.verdict("job", &String::new)
    }

    #[test]
    fn a_signal_is_the_models_own_only_if_slurm_did_not_stop_the_job() {
        let killed = |fate| Evidence { record: Some(&KILLED), fate, ..PACKED };
        let own = Verdict::Ended(Ending::Signal(15));
        assert_eq!(verdict(killed(None)), Verdict::Wait);
        assert_eq!(verdict(killed(Some((Fate::Exited, "FAILED")))), own);
        assert_eq!(verdict(Evidence { job_went_on: true, ..killed(None) }), own);
        let preempted = verdict(killed(Some((Fate::Lost, "PREEMPTED"))));
        assert_eq!(preempted, Verdict::Ended(Ending::Lost("job ended as PREEMPTED".into())));
    }

    #[test]
    fn only_the_run_that_had_the_whole_time_limit_fails_by_it() {
        let fate = Some((Fate::TimedOut, "TIMEOUT"));
        let run = |record, first_in_job| verdict(Evidence { record, fate, first_in_job, ..PACKED });
        assert!(matches!(run(Some(&STARTED), true), Verdict::Ended(Ending::TimedOut(_))));
        assert!(matches!(run(Some(&STARTED), false), Verdict::Ended(Ending::Lost(_))));
        assert_eq!(run(None, false), Verdict::Again);
        assert_eq!(verdict(Evidence { fate, files_are_due: false, ..PACKED }), Verdict::Wait);
    }
}

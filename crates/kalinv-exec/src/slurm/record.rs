//! The ticket and the record in a run's folder. `job.sh` reads the one and writes the other.
//!
//! Both begin each line with the attempt's key and the array's name, so that nothing left by
//! another attempt or another job is believed.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use super::ledger::failed;
use crate::{Attempt, Ending, Error};

pub(super) const TICKET_FILE: &str = ".slurm-ticket";
pub(super) const RECORD_FILE: &str = ".slurm-record";

/// Which job may make an attempt.
#[derive(Debug)]
pub(super) struct Ticket {
    pub array: String,
    /// The job's index in the array.
    pub index: usize,
    /// How many runs the job makes before this one.
    pub place: usize,
}

pub(super) fn key_text(attempt: &Attempt) -> String {
    format!("{:016x}", attempt.key)
}

impl Ticket {
    pub fn write(&self, attempt: &Attempt) -> Result<(), Error> {
        let path = attempt.folder.join(TICKET_FILE);
        let line = format!("{} {} {} {}\n", key_text(attempt), self.array, self.index, self.place);
        fs::write(&path, line).map_err(failed("write", &path))
    }

    pub fn read(attempt: &Attempt) -> Option<Self> {
        let text = fs::read_to_string(attempt.folder.join(TICKET_FILE)).ok()?;
        match *text.strip_suffix('\n')?.split(' ').collect::<Vec<_>>() {
            [key, array, index, place] if key == key_text(attempt) => Some(Self {
                array: array.into(),
                index: index.parse().ok()?,
                place: place.parse().ok()?,
            }),
            _ => None,
        }
    }
}

/// The length of each output file that the node saw when the run ended.
pub(super) type Sizes = BTreeMap<PathBuf, u64>;

/// How far a job has come with a run.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Record {
    SetupFailed,
    Started(SystemTime),
    Ended { ending: Ending, started: SystemTime, took: Duration, sizes: Sizes },
}

impl Record {
    pub fn read(attempt: &Attempt, array: &str) -> Option<Self> {
        let bytes = fs::read(attempt.folder.join(RECORD_FILE)).ok()?;
        Self::parse(&String::from_utf8_lossy(&bytes), &format!("{} {array} ", key_text(attempt)))
    }

    /// The last whole line counts.
    fn parse(text: &str, prefix: &str) -> Option<Self> {
        text.split_inclusive('\n').rev().find_map(|line| {
            match *line.strip_suffix('\n')?.strip_prefix(prefix)?.split(' ').collect::<Vec<_>>() {
                ["setup-failed"] => Some(Self::SetupFailed),
                ["started", at] => Some(Self::Started(moment(at)?)),
                ["ended", status, from, to, timeout] => {
                    let started = moment(from)?;
                    let took = moment(to)?.duration_since(started).unwrap_or_default();
                    let ending = ending(status.parse().ok()?, took, seconds(timeout)?);
                    Some(Self::Ended { ending, started, took, sizes: sizes(text, prefix) })
                }
                _ => None,
            }
        })
    }
}

/// Those since the last start: an administrator may have requeued the job.
fn sizes(text: &str, prefix: &str) -> Sizes {
    let lines = text.lines().rev().filter_map(|line| line.strip_prefix(prefix));
    let size = |line: &str| {
        let (size, name) = line.strip_prefix("holds ")?.split_once(' ')?;
        Some((name.into(), size.parse().ok()?))
    };
    lines.take_while(|line| !line.starts_with("started ")).filter_map(size).collect()
}

/// Reads the job's status for a run. When time is up that is 124, or 137 from an earlier release.
fn ending(status: i32, took: Duration, timeout: Duration) -> Ending {
    match status {
        0 => Ending::Finished,
        124 | 137 if !timeout.is_zero() && took >= timeout => {
            Ending::TimedOut(format!("it passed its timeout of {timeout:?}"))
        }
        129..=159 => Ending::Signal(status - 128),
        _ => Ending::ExitStatus(status),
    }
}

/// Bash writes the locale's decimal mark.
fn seconds(text: &str) -> Option<Duration> {
    Duration::try_from_secs_f64(text.replace(',', ".").parse().ok()?).ok()
}

fn moment(text: &str) -> Option<SystemTime> {
    SystemTime::UNIX_EPOCH.checked_add(seconds(text)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stale_and_torn_lines_are_not_believed() {
        let text = "k a started 5,5\nother a ended 0 1 2 0\nk b ended 0 1 2 0\nk a ended 0 5 6 0";
        let started = SystemTime::UNIX_EPOCH + Duration::from_millis(5500);
        assert_eq!(Record::parse(text, "k a "), Some(Record::Started(started)));
        assert_eq!(Record::parse("k a started 1e300\n", "k a "), None);
    }

    #[test]
    fn a_model_may_itself_exit_with_the_status_of_a_timeout() {
        let second = Duration::from_secs(1);
        assert_eq!(ending(124, second, 2 * second), Ending::ExitStatus(124));
        assert_eq!(ending(137, second, Duration::ZERO), Ending::Signal(9));
        assert!(matches!(ending(137, 3 * second, 2 * second), Ending::TimedOut(_)));
    }
}

//! Reads what `squeue` and `sacct` print.

use std::collections::HashMap;
use std::ops::RangeInclusive;

use super::process::excerpt;

/// Array name, array id, index, state, reason.
pub(super) const SQUEUE_FORMAT: &str = "%j|%F|%K|%T|%r";
pub(super) const SACCT_FORMAT: &str = "JobName,JobID,State";

/// Where a job stands, from "JOB STATE CODES" in squeue(1).
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// With Slurm's reason.
    Pending(String),
    /// Running, or in any other state that it will leave.
    Active,
    /// A state of a later Slurm, by its name. It may or may not be a last one.
    Unknown(String),
    /// With Slurm's own words, such as `CANCELLED by 1000`.
    Over(Fate, String),
}

/// Why a job is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    /// Its script ended, with any status.
    Exited,
    TimedOut,
    OutOfMemory,
    Cancelled,
    /// The cluster failed it, or took its nodes away.
    Lost,
    /// It left the queue, and nothing says why.
    Vanished,
}

impl State {
    fn parse(words: &str, reason: &str) -> Option<Self> {
        let word = words.split_whitespace().next()?.trim_end_matches('+');
        let fate = match word {
            "PENDING" => return Some(Self::Pending(excerpt(reason))),
            "REQUEUE_HOLD" | "RESV_DEL_HOLD" | "SPECIAL_EXIT" => {
                return Some(Self::Pending(format!("\"held as {word}\"")));
            }
            "RUNNING" | "SUSPENDED" | "STOPPED" | "CONFIGURING" | "POWER_UP_NODE"
            | "COMPLETING" | "STAGE_OUT" | "SIGNALING" | "RESIZING" | "REQUEUED"
            | "REQUEUE_FED" | "REVOKED" | "EXPEDITING" | "UPDATE_DB" => return Some(Self::Active),
            "COMPLETED" | "FAILED" => Fate::Exited,
            "TIMEOUT" | "DEADLINE" => Fate::TimedOut,
            "OUT_OF_MEMORY" => Fate::OutOfMemory,
            "CANCELLED" => Fate::Cancelled,
            "NODE_FAIL" | "PREEMPTED" | "BOOT_FAIL" | "LAUNCH_FAILED" | "RECONFIG_FAIL" => {
                Fate::Lost
            }
            _ if word.bytes().all(|b| b.is_ascii_uppercase() || b == b'_') => {
                return Some(Self::Unknown(excerpt(word)));
            }
            _ => return None,
        };
        Some(Self::Over(fate, excerpt(words)))
    }
}

/// The listed jobs of one array.
#[derive(Debug, Default)]
pub(super) struct Listed {
    pub id: u64,
    single: HashMap<usize, State>,
    /// Jobs that have never started share a line.
    shared: Vec<(RangeInclusive<usize>, State)>,
}

impl Listed {
    pub fn state(&self, index: usize) -> Option<&State> {
        let shared = || self.shared.iter().find(|(range, _)| range.contains(&index));
        self.single.get(&index).or_else(|| shared().map(|(_, state)| state))
    }

    /// Takes indices as `4`, `[0-3,7%2]`, or `N/A` for the cancelled rest of an array.
    fn add(&mut self, indices: &str, state: State) -> Option<()> {
        if indices == "N/A" {
            self.shared.push((0..=usize::MAX, state));
            return Some(());
        }
        for part in indices.trim_matches(['[', ']']).split('%').next()?.split(',') {
            if let Some((first, last)) = part.split_once('-') {
                self.shared.push((first.parse().ok()?..=last.parse().ok()?, state.clone()));
            } else {
                self.single.insert(part.parse().ok()?, state.clone());
            }
        }
        Some(())
    }
}

/// Arrays by name.
pub(super) type Listing = HashMap<String, Listed>;

pub(super) fn parse_squeue(text: &str, names: &[&str]) -> Result<Listing, String> {
    parse(text, names, |fields| match *fields {
        [id, indices, state, reason, ..] => Some((id, indices, State::parse(state, reason)?)),
        _ => None,
    })
}

pub(super) fn parse_sacct(text: &str, names: &[&str]) -> Result<Listing, String> {
    parse(text, names, |fields| match *fields {
        [job, state] => {
            let (id, indices) = job.split_once('_').unwrap_or((job, "N/A"));
            Some((id, indices, State::parse(state, "")?))
        }
        _ => None,
    })
}

/// A job's absence from a listing means something, so one that may be garbled is refused whole.
/// Other lines are let pass, since sites wrap these commands and print notices.
fn parse<'a>(
    text: &'a str,
    names: &[&str],
    read_fields: impl Fn(&[&'a str]) -> Option<(&'a str, &'a str, State)>,
) -> Result<Listing, String> {
    let nonsense = |line| format!("it printed \"{}\", which is no list of jobs", excerpt(line));
    let mut listing = Listing::new();
    let mut failure = None;
    for line in text.lines() {
        let fields: Vec<_> = line.split('|').map(str::trim).collect();
        // A notice may lack its newline, or leave a colour code behind.
        let Some(name) = names.iter().find(|name| fields[0].ends_with(*name)) else {
            failure = failure.or(Some(line).filter(|line| tells_of_failure(line)));
            continue;
        };
        let listed = listing.entry((*name).to_owned()).or_default();
        read_fields(&fields[1..])
            .and_then(|(id, indices, state)| {
                listed.id = id.parse().ok()?;
                listed.add(indices, state)
            })
            .ok_or_else(|| nonsense(line))?;
    }
    match failure {
        Some(line) if listing.is_empty() => Err(nonsense(line)),
        _ => Ok(listing),
    }
}

/// A wrapper may print Slurm's error, or a gateway's page, and still exit with 0.
fn tells_of_failure(line: &str) -> bool {
    let line = line.to_lowercase();
    [": error:", ": fatal:", "slurm_load_", "<html"].iter().any(|sign| line.contains(sign))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_cancelled_rest_of_an_array_has_no_indices() {
        let text = "CLUSTER: c\na|7|N/A|CANCELLED|JobArrayTaskLimit\na|7|0|COMPLETING|None\n";
        let listed = &parse_squeue(text, &["a"]).unwrap()["a"];
        assert_eq!(listed.id, 7);
        assert_eq!(listed.state(0), Some(&State::Active));
        assert_eq!(listed.state(3), Some(&State::Over(Fate::Cancelled, "CANCELLED".into())));
    }

    #[test]
    fn sacct_gives_ranges_and_who_cancelled() {
        let text = "a|7_0|CANCELLED by 1000\na|7_[2-4,6%2]|PENDING\n";
        let listed = &parse_sacct(text, &["a"]).unwrap()["a"];
        let cancelled = State::Over(Fate::Cancelled, "CANCELLED by 1000".into());
        assert_eq!(listed.state(0), Some(&cancelled));
        let found: Vec<_> = (0..8).filter(|&index| listed.state(index).is_some()).collect();
        assert_eq!(found, [0, 2, 3, 4, 6]);
    }

    #[test]
    fn nonsense_is_not_an_empty_queue() {
        for text in ["<html>", "a|7|0", "a|x|0|RUNNING|", "a|7|0|running?|", "a|7|-|RUNNING|"] {
            assert!(parse_squeue(text, &["a"]).is_err(), "{text}");
        }
        assert!(parse_squeue("slurm_load_jobs error: Socket timed out", &["a"]).is_err());
    }

    #[test]
    fn a_notice_hides_no_job_and_is_none() {
        for text in ["\n", "Down on Monday\n", "| Report any error to us |\n"] {
            assert!(parse_squeue(text, &["a"]).unwrap().is_empty(), "{text}");
        }
        assert_eq!(parse_squeue("\x1b[0ma|7|0|RUNNING|None", &["a"]).unwrap()["a"].id, 7);
        assert_eq!(parse_squeue("Down on Monday\na|7|0|RUNNING|None", &["a"]).unwrap().len(), 1);
    }
}

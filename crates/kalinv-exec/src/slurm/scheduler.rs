//! The calls to Slurm about arrays: submit, list, recall and cancel.

use std::cell::{Cell, OnceCell};
use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::File;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::ledger::Submission;
use super::listing::{self, Listing, SACCT_FORMAT, SQUEUE_FORMAT};
use super::process::{self, Reply};
use crate::{Stop, log};

/// After a stop, the time for `sbatch` to finish, so that its array is known and can be cancelled.
const LAST_CHANCE: Duration = Duration::from_secs(5);

/// Variables that would hide jobs from a listing, or change what `sbatch` does with an array.
const INTERFERING: [&str; 6] =
    ["SQUEUE_", "SCANCEL_", "SACCT_", "SINFO_", "SBATCH_ARRAY", "SBATCH_ERROR"];
/// Variables that describe the job that kalinv itself runs in, and would mislead `srun` in others.
const OF_OUR_JOB: [&str; 9] = [
    "SLURM_CPU",
    "SLURM_GPUS",
    "SLURM_MEM_",
    "SLURM_NPROCS",
    "SLURM_NTASKS",
    "SLURM_RESTART_COUNT",
    "SLURM_STEP",
    "SLURM_TRES_",
    "SRUN_CPUS_PER_TASK",
];

/// An array to submit.
pub(super) struct Order<'a> {
    pub name: &'a str,
    pub jobs: usize,
    pub at_once: usize,
    pub resources: Vec<String>,
    pub script: File,
    pub working_folder: &'a Path,
    /// Each job's log is this path, a hyphen, its index and `.log`.
    pub log_stem: &'a Path,
}

/// Why `sbatch` gave no id.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    /// The array is longer than `MaxArraySize` or `max_array_tasks`.
    TooLong,
    /// The user, or the cluster, has too many jobs.
    QueueFull,
    Unreachable,
    /// The array may have been accepted all the same.
    Unsure,
    /// Asking again will not help.
    Invalid,
}

pub(super) struct Scheduler {
    timeout: Duration,
    stop: watch::Receiver<Stop>,
    may_have_accounting: Cell<bool>,
}

impl Scheduler {
    pub fn new(timeout: Duration, stop: watch::Receiver<Stop>) -> Self {
        Self { timeout, stop, may_have_accounting: Cell::new(true) }
    }

    /// Returns the array's id and, if Slurm names it, its cluster. Or the kind of refusal and Slurm's words.
    pub fn submit(&self, order: Order) -> Result<(u64, Option<String>), (Refusal, String)> {
        let mut array = format!("--array=0-{}", order.jobs - 1);
        if order.at_once < order.jobs {
            array += &format!("%{}", order.at_once);
        }
        let mut working_folder = OsString::from("--chdir=");
        working_folder.push(order.working_folder);
        let mut sbatch = command("sbatch");
        // Slurm's own requeueing would start a run again in a folder that is half written.
        sbatch.args(order.resources).args(["--parsable", "--no-requeue", &array]);
        sbatch.arg(format!("--job-name={}", order.name)).arg(working_folder);
        sbatch.arg(format!("--output={}", log_pattern(order.log_stem))).stdin(order.script);

        let stopped_at = OnceCell::new();
        let give_up =
            || self.is_stopped() && stopped_at.get_or_init(Instant::now).elapsed() > LAST_CHANCE;
        let reply = process::run(&mut sbatch, self.timeout, &give_up)
            .map_err(|error| (Refusal::Invalid, cannot_start("sbatch", &error)))?;
        let id = reply.stdout.lines().rev().find_map(|line| {
            let mut parts = line.trim().trim_start_matches("Submitted batch job ").split(';');
            Some((parts.next()?.parse().ok()?, parts.next().map(str::to_owned)))
        });
        match (reply.status, id) {
            (Some(0), Some(id)) => Ok(id),
            (Some(0), None) => Err((Refusal::Unsure, "it printed no job id".into())),
            _ => Err((refusal(&reply), reply.complaint())),
        }
    }

    /// Lists the jobs of these arrays that the controller still remembers.
    pub fn list(&self, arrays: &[&Submission]) -> Result<Listing, String> {
        let mut listing = Listing::new();
        for (clusters, arrays) in by_cluster(arrays) {
            let names = names(&arrays);
            let mut squeue = command_on(clusters.as_deref(), "squeue");
            squeue.args(["--noheader", "--array", "--all", "--states=all", &our_user()]);
            squeue.arg(format!("--name={}", names.join(",")));
            squeue.arg(format!("--format={SQUEUE_FORMAT}"));
            let text = self.output(squeue, &|| self.is_stopped())?;
            listing.extend(listing::parse_squeue(&text, &names)?);
        }
        Ok(listing)
    }

    /// Lists the jobs of these arrays from the accounting database, or none if it does not answer.
    pub fn recall(&self, arrays: &[&Submission]) -> Listing {
        let mut listing = Listing::new();
        for (clusters, arrays) in by_cluster(arrays) {
            if !self.may_have_accounting.get() {
                break;
            }
            let ids: Vec<_> = arrays.iter().filter_map(|a| Some(a.id?.to_string())).collect();
            let mut sacct = command_on(clusters.as_deref(), "sacct");
            sacct.args(["--noheader", "--parsable2", "--allocations"]);
            sacct.arg(format!("--jobs={}", ids.join(","))).arg(format!("--format={SACCT_FORMAT}"));
            let text = self.output(sacct, &|| self.is_stopped());
            match text.and_then(|text| listing::parse_sacct(&text, &names(&arrays))) {
                Ok(recalled) => listing.extend(recalled),
                Err(complaint) => {
                    log::detail(format!("doing without sacct: {complaint}"));
                    self.may_have_accounting.set(!complaint.contains("disabled"));
                }
            }
        }
        listing
    }

    /// Cancels by name: the id may be unknown, or be another job's if the folder has changed clusters.
    pub fn cancel(&self, array: &Submission, only_pending: bool) -> Result<(), String> {
        let mut scancel = command_on(array.clusters().as_deref(), "scancel");
        scancel.arg(our_user()).arg(format!("--name={}", array.name));
        scancel.args(only_pending.then_some("--state=PENDING"));
        self.output(scancel, &|| false).map(drop)
    }

    pub fn is_stopped(&self) -> bool {
        *self.stop.borrow() != Stop::No
    }

    fn output(&self, command: Command, give_up: &dyn Fn() -> bool) -> Result<String, String> {
        output(command, self.timeout, give_up)
    }
}

/// What the command printed, or else what went wrong.
pub(super) fn output(
    mut command: Command,
    timeout: Duration,
    give_up: &dyn Fn() -> bool,
) -> Result<String, String> {
    let reply = process::run(&mut command, timeout, give_up)
        .map_err(|error| cannot_start(&command.get_program().to_string_lossy(), &error))?;
    if reply.status == Some(0) { Ok(reply.stdout) } else { Err(reply.complaint()) }
}

fn by_cluster<'a>(arrays: &[&'a Submission]) -> BTreeMap<Option<String>, Vec<&'a Submission>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for &array in arrays {
        groups.entry(array.clusters()).or_default().push(array);
    }
    groups
}

fn names<'a>(arrays: &[&'a Submission]) -> Vec<&'a str> {
    arrays.iter().map(|array| array.name.as_str()).collect()
}

/// A command for these clusters, or else for the local one, whatever the environment says now.
pub(super) fn command_on(clusters: Option<&str>, program: &str) -> Command {
    let mut command = command(program);
    command.env_remove("SLURM_CLUSTERS").args(clusters.map(|list| format!("--clusters={list}")));
    command
}

fn command(program: &str) -> Command {
    let mut command = Command::new(program);
    let in_a_job = std::env::var_os("SLURM_JOB_ID").is_some();
    for (name, _) in std::env::vars_os() {
        let among = |prefixes: &[&str]| {
            prefixes.iter().any(|prefix| name.as_encoded_bytes().starts_with(prefix.as_bytes()))
        };
        if among(&INTERFERING) || (in_a_job && among(&OF_OUR_JOB)) {
            command.env_remove(&name);
        }
    }
    // Without the second, sacct cuts a list of indices short at 64 bytes.
    command.env_remove("SBATCH_WAIT").env("SLURM_BITSTR_LEN", "0").stdin(Stdio::null());
    command
}

fn our_user() -> String {
    format!("--user={}", rustix::process::getuid().as_raw())
}

fn cannot_start(program: &str, error: &std::io::Error) -> String {
    format!("`{program}` cannot be started ({error}); Slurm's commands must be on PATH")
}

/// Slurm expands `%` anywhere in the path, and has no way to spell a backslash.
fn log_pattern(stem: &Path) -> String {
    match stem.to_str() {
        Some(stem) if !stem.contains('\\') => format!("{}-%a.log", stem.replace('%', "%%")),
        _ => "/dev/null".into(),
    }
}

fn refusal(reply: &Reply) -> Refusal {
    let says = |phrases: &[&str]| phrases.iter().any(|phrase| reply.stderr.contains(phrase));
    // One sentence covers every limit of a QOS or an association. The line before it names which.
    let names_a_limit = says(&["error: QOS", "error: Assoc"]);
    if says(&["Invalid job array specification"]) {
        Refusal::TooLong
    } else if says(&["SubmitJob", "temporarily", "queue full"])
        || (says(&["job submit limit"]) && !names_a_limit)
    {
        // When killed in the midst of its own retries, the last of them may have got through.
        if reply.status.is_some() { Refusal::QueueFull } else { Refusal::Unsure }
    } else if says(&["connect failure", "in standby mode"]) && reply.status.is_some() {
        Refusal::Unreachable
    } else if reply.status.is_none_or(|status| status > 123)
        || says(&["timed out", "Unable to contact", "Zero Bytes", "Communication", "Connection"])
    {
        Refusal::Unsure
    } else {
        Refusal::Invalid
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_limit_on_the_number_of_jobs_is_waited_out() {
        let policy = "sbatch: error: Batch job submission failed: Job violates accounting/QOS \
                      policy (job submit limit, user's size and/or time limits)";
        for (first_line, expected) in [
            ("sbatch: error: QOSMaxSubmitJobPerUserLimit\n", Refusal::QueueFull),
            ("sbatch: error: AssocGrpSubmitJobsLimit\n", Refusal::QueueFull),
            ("", Refusal::QueueFull),
            ("sbatch: error: QOSMaxWallDurationPerJobLimit\n", Refusal::Invalid),
        ] {
            let stderr = format!("{first_line}{policy}");
            let reply = Reply { status: Some(1), stdout: String::new(), stderr };
            assert_eq!(refusal(&reply), expected, "{first_line}");
        }
    }
}

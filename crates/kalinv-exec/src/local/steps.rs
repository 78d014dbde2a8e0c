//! The job steps of runs inside a Slurm allocation: their wait for resources, and their stop.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

use rustix::process::Pid;

use super::family::Family;
use super::latest::Latest;
use super::stop::Interruption;
use crate::slurm::this_job::{self, Step};
use crate::{Error, log};

/// A run is looked at this many times within its timeout. A shorter wait may go unseen.
const LOOKS_PER_TIMEOUT: u32 = 20;
const SHORTEST_PAUSE: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(5);
/// How long a step may wait for resources that a known holder will never give up.
const PATIENCE_WITH_CAUSE: Duration = Duration::from_secs(10);
/// How long it may wait while no other runs. `srun` may take five minutes to ask again.
const PATIENCE: Duration = Duration::from_secs(600);

/// The job's steps, or `None` if Slurm would not say. A process is in one job, so all may share.
static STEPS: Latest<Option<Vec<Step>>> = Latest::new();
static HAS_SEEN_A_STEP: AtomicBool = AtomicBool::new(false);

fn list() -> Option<Vec<Step>> {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    let warn = |complaint: &String| {
        if !HAS_WARNED.swap(true, Relaxed) {
            log::warn(format!(
                "scontrol failed, so a job step's wait may count towards its timeout, and it may \
                 be killed with no grace period: {complaint}"
            ));
        }
    };
    this_job::steps().inspect_err(warn).ok()
}

/// The step that kalinv is, if `srun` started it.
fn own_step() -> Option<u32> {
    // The highest numbers stand for the shell of salloc and the like, which hold no resources.
    std::env::var("SLURM_STEP_ID").ok()?.parse().ok().filter(|&id| id < 0xffff_fff0)
}

fn step_of(steps: &[Step], srun: Pid) -> Option<&Step> {
    steps.iter().find(|step| step.srun == Some(srun.as_raw_nonzero().get()))
}

/// Sends TERM into the steps of the family's `srun`s, which would answer it by killing them. Returns
/// the `srun`s whose steps have heard.
pub(super) async fn ask_to_stop(family: &Family) -> Vec<Pid> {
    let steps = STEPS.since(Instant::now(), list).await;
    let mut reached = Vec::new();
    for srun in family.sruns() {
        let Some(step) = step_of(steps.as_deref().unwrap_or_default(), srun.id).cloned() else {
            continue;
        };
        let is_mpiruns = family.is_under_mpi_launcher(srun);
        let told = tokio::task::spawn_blocking(move || tell(&step, is_mpiruns)).await;
        reached.extend(told.unwrap_or(false).then_some(srun.id));
    }
    reached
}

/// Whether the model in the step has heard. `is_mpiruns` says that the step holds `mpirun`'s daemons.
fn tell(step: &Step, is_mpiruns: bool) -> bool {
    // A lone task may be `mpirun`, or a script that calls it.
    if is_mpiruns || step.tasks == 1 {
        match step.ask_ranks_to_stop() {
            Ok(()) => return true,
            Err(complaint) => log::detail(format!("no ranks in step {}: {complaint}", step.id)),
        }
    }
    // scancel also complains of a step that has its signal and has just ended.
    if !is_mpiruns && let Err(complaint) = step.ask_to_stop() {
        log::detail(format!("scancel of step {}: {complaint}", step.id));
    }
    !is_mpiruns
}

/// Returns once the run of this group has had its `timeout`, not counting waits inside `srun`, or
/// if its wait can have no end. `is_persistent` says that the other runs' steps never end.
pub(super) async fn time_run(
    leader: Pid,
    timeout: Option<Duration>,
    is_persistent: bool,
) -> Interruption {
    let limit = timeout.unwrap_or(Duration::MAX);
    let pause = (limit / LOOKS_PER_TIMEOUT).clamp(SHORTEST_PAUSE, LONGEST_PAUSE);
    let (mut left, mut was_waiting, mut hopeless_since) = (limit, false, None);
    while !left.is_zero() {
        let began = Instant::now();
        tokio::time::sleep(pause.min(left)).await;
        let others = others_if_waiting(leader, began + pause.min(left) / 2).await;
        if others.is_none() && !was_waiting {
            left = left.saturating_sub(began.elapsed());
        }
        if others.is_some_and(|others| others > 0) && was_waiting {
            warn_of_waiting();
        }
        was_waiting = others.is_some();
        let Some((patience, advice)) = others.and_then(|others| hopeless(others, is_persistent))
        else {
            hopeless_since = None;
            continue;
        };
        if hopeless_since.get_or_insert_with(Instant::now).elapsed() >= patience {
            let message = format!("Slurm does not start a run's job step. {advice}");
            return Interruption::Stuck(Error::Settings(message));
        }
    }
    Interruption::TimedOut(limit)
}

/// If an `srun` of the run waits for its step, how many steps are running besides kalinv's own.
async fn others_if_waiting(leader: Pid, moment: Instant) -> Option<usize> {
    let sruns: Vec<_> = Family::of(leader, moment).await.lone_sruns().collect();
    if sruns.is_empty() {
        return None;
    }
    let steps = STEPS.since(moment.checked_sub(LONGEST_PAUSE).unwrap_or(moment), list).await;
    let steps = steps.as_deref()?;
    let others = steps.iter().filter(|step| Some(step.id) != own_step()).count();
    HAS_SEEN_A_STEP.fetch_or(others > 0, Relaxed);
    sruns.into_iter().any(|srun| step_of(steps, srun).is_none()).then_some(others)
}

/// If no step's end will make room, how long to wait all the same, and what to tell the user then.
fn hopeless(others: usize, is_persistent: bool) -> Option<(Duration, String)> {
    if others > 0 {
        let advice = format!(
            "The allocation has room for {others} of them, and a persistent model never ends its \
             own. Lower --jobs, or set `gpus` in [model] if the job has GPUs"
        );
        is_persistent.then_some((PATIENCE_WITH_CAUSE, advice))
    } else if own_step().is_some() && !HAS_SEEN_A_STEP.load(Relaxed) {
        let advice = "kalinv is itself a step, which holds the job's resources. Start it without \
                      srun, from the batch script or the shell of salloc, or with `srun --overlap`";
        Some((PATIENCE_WITH_CAUSE, advice.into()))
    } else {
        let advice = "No other is running, so it asks for more than the allocation has. Check \
                      `cpus`, `gpus` and `launcher` in [model]";
        Some((PATIENCE, advice.into()))
    }
}

fn warn_of_waiting() {
    static HAS_WARNED: AtomicBool = AtomicBool::new(false);
    if !HAS_WARNED.swap(true, Relaxed) {
        log::warn(
            "runs wait inside srun, since fewer fit in the allocation than there are slots. The \
             wait does not count towards `timeout`. A step takes all its node's GPUs unless [model] \
             sets `gpus`, an srun of your own takes all its cpus unless it has --exact, and mpirun \
             takes all the job's nodes unless [executor] sets `srun = true`",
        );
    }
}

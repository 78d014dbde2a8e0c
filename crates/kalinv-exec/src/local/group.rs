//! A model's process and all that it starts, as one process group.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process, kill_process_group, waitid,
};
use tokio::sync::Semaphore;

use super::family::Family;
use super::stop::StopSignal;
use super::watchdog::Watchdog;
use super::{allocation, exit, signals, steps};
use crate::{Ending, Stop};

/// How long to wait for a killed process, which may be stuck on a dead file server.
const PATIENCE_AFTER_KILL: Duration = Duration::from_secs(5);
const LONGEST_POLL: Duration = Duration::from_millis(200);

/// A running group. Dropping it kills whatever is left.
///
/// The leader is reaped only then. Until it is, the system cannot give its number to another
/// process, so a signal to the group never reaches a stranger.
pub(super) struct Group {
    leader: Child,
    born: Instant,
    watchdog: Arc<Watchdog>,
}

impl Group {
    /// Starts the command as the leader of a new group. Blocks until it has been executed.
    pub fn spawn(mut command: Command, watchdog: &Arc<Watchdog>) -> io::Result<Self> {
        signals::start_unblocked(&mut command);
        watchdog.mark(command.process_group(0));
        let leader = spawn_when_not_busy(&mut command)?;
        let group = Self { leader, born: Instant::now(), watchdog: Arc::clone(watchdog) };
        watchdog.watch(group.id());
        Ok(group)
    }

    pub fn id(&self) -> Pid {
        Pid::from_child(&self.leader)
    }

    /// How the leader ended, if it has.
    pub fn ending(&self) -> Option<Ending> {
        let options = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        let status = match waitid(WaitId::Pid(self.id()), options) {
            Ok(status) => status?,
            Err(error) => {
                return Some(Ending::NotStarted(format!("its process was lost: {error}")));
            }
        };
        Some(match (status.exit_status(), status.terminating_signal()) {
            (Some(0), _) => Ending::Finished,
            (Some(code), _) => Ending::ExitStatus(code),
            (None, signal) => Ending::Signal(signal?),
        })
    }

    /// Blocks until the leader ends, for at most `patience`. Only Linux 5.3 and later can wait so.
    pub fn ending_within(&self, patience: Duration) -> Option<Ending> {
        exit::block_on(self.id(), patience);
        self.ending()
    }

    /// Waits for the leader to end, and sees that at once if there is a descriptor to spare.
    pub async fn ended_promptly(&self, spare_files: &Semaphore) -> Ending {
        if let Ok(_permit) = spare_files.try_acquire() {
            exit::wait_for(self.id()).await;
        }
        self.ended().await
    }

    /// Waits for the leader to end.
    pub async fn ended(&self) -> Ending {
        loop {
            if let Some(ending) = self.ending() {
                return ending;
            }
            exit::pause(self.born).await;
        }
    }

    /// Sends TERM, then KILL once the grace period is over or the stop is [`Stop::Now`].
    pub async fn terminate(&self, grace: Duration, stop: &StopSignal) {
        let mut family = Family::of(self.id(), Instant::now()).await;
        let asked_nicely = async {
            self.ask_to_stop(&mut family).await;
            // A wrapper script dies at once, while its solver saves a restart file.
            tokio::time::timeout(grace, wait_while(&mut family, Family::is_alive)).await
        };
        tokio::select! {
            biased;
            () = stop.reaches(Stop::Now) => {}
            _ = asked_nicely => {}
        }
        family.refresh().await;
        self.kill_all(&mut family).await;
    }

    /// Kills what is left, with its ranks and job steps, which dropping the group does not reach.
    pub async fn kill_family(&self) {
        self.kill_all(&mut Family::of(self.id(), Instant::now()).await).await;
    }

    async fn ask_to_stop(&self, family: &mut Family) {
        let mut reached = Vec::new();
        if family.has_srun() && allocation::is_inside() {
            reached = steps::ask_to_stop(family).await;
            family.refresh().await;
        }
        // A signal to the group also reaches a process that is born at this instant.
        let as_group = !family.has_launcher();
        let singly: Vec<_> = (family.to_be_told(&reached))
            .filter(|one| !(as_group && one.group == Some(self.id())))
            .collect();
        // A suspended process acts on TERM only once it runs again.
        for signal in [Signal::TERM, Signal::CONT] {
            if as_group {
                self.signal(signal);
            }
            for member in &singly {
                let _ = kill_process(member.id, signal);
            }
        }
    }

    async fn kill_all(&self, family: &mut Family) {
        if family.has_srun() {
            // On TERM, srun kills its step. On KILL, it would leave the step running.
            for member in family.members() {
                let signal = if member.is_srun() { Signal::TERM } else { Signal::KILL };
                let _ = kill_process(member.id, signal);
            }
            let steps_ended = wait_while(family, Family::has_srun);
            let _ = tokio::time::timeout(PATIENCE_AFTER_KILL, steps_ended).await;
        }
        self.kill();
        let kill_again = |family: &Family| {
            let killed = family.members().map(|member| kill_process(member.id, Signal::KILL));
            killed.filter(Result::is_ok).count() > 0
        };
        let all_ended = async {
            wait_while(family, kill_again).await;
            self.ended().await
        };
        let _ = tokio::time::timeout(PATIENCE_AFTER_KILL, all_ended).await;
    }

    fn signal(&self, signal: Signal) {
        // This fails only when nothing is left that kalinv may signal.
        let _ = kill_process_group(self.id(), signal);
    }

    fn kill(&self) {
        self.signal(Signal::KILL);
        // The leader may have moved to another group.
        let _ = kill_process(self.id(), Signal::KILL);
    }
}

impl Drop for Group {
    fn drop(&mut self) {
        self.kill();
        self.watchdog.forget(self.id());
        if let Ok(None) = self.leader.try_wait() {
            // Dying may take long, and a program that goes on must not be left with a zombie.
            let leader = self.id();
            let reap = move || waitid(WaitId::Pid(leader), WaitIdOptions::EXITED).is_ok();
            let _ = std::thread::Builder::new().spawn(reap);
        }
    }
}

async fn wait_while(family: &mut Family, holds: impl Fn(&Family) -> bool) {
    let mut pause = Duration::from_millis(5);
    while holds(family) {
        tokio::time::sleep(pause).await;
        pause = LONGEST_POLL.min(2 * pause);
        family.refresh().await;
    }
}

/// A program just copied into a run's folder is "busy" while another run's process, between its
/// start and its `exec`, holds the descriptor that wrote it.
fn spawn_when_not_busy(command: &mut Command) -> io::Result<Child> {
    for pause_ms in [1, 10, 100, 1000] {
        match command.spawn() {
            Err(error) if error.kind() == io::ErrorKind::ExecutableFileBusy => {
                std::thread::sleep(Duration::from_millis(pause_ms));
            }
            outcome => return outcome,
        }
    }
    command.spawn()
}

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

use super::stop::StopSignal;
use super::watchdog::Watchdog;
use super::{exit, process_table, signals};
use crate::{Ending, Stop};

/// How long to wait for a killed leader, which may be stuck on a dead file server.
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
    pub async fn terminate(&mut self, grace: Duration, stop: &StopSignal) {
        let asked_nicely = async {
            self.signal(Signal::TERM);
            // A suspended process acts on TERM only once it runs again.
            self.signal(Signal::CONT);
            self.emptied().await;
        };
        tokio::select! {
            biased;
            () = stop.reaches(Stop::Now) => {}
            _ = tokio::time::timeout(grace, asked_nicely) => {}
        }
        self.kill();
        let _ = tokio::time::timeout(PATIENCE_AFTER_KILL, self.ended()).await;
    }

    /// Waits for every member: a wrapper script dies at once, while its solver saves a restart file.
    async fn emptied(&mut self) {
        self.ended().await;
        let group = self.id();
        let is_alive = move || process_table::group_is_alive(group);
        let mut pause = Duration::from_millis(5);
        while tokio::task::spawn_blocking(is_alive).await.unwrap_or(false) {
            tokio::time::sleep(pause).await;
            pause = LONGEST_POLL.min(2 * pause);
        }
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

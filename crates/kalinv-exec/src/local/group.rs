//! A model's process and all that it starts, as one process group.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::sync::Arc;
use std::time::Duration;

use rustix::process::{
    Pid, Signal, WaitId, WaitIdOptions, kill_process, kill_process_group, waitid,
};
use tokio::signal::unix::{self, SignalKind};

use super::process_table;
use super::stop::StopSignal;
use super::watchdog::Watchdog;
use crate::{Ending, Stop};

/// The signals by which a terminal, a scheduler or a shutdown ends every process of a job.
pub(super) const STOP_SIGNALS: [i32; 6] =
    [libc::SIGTERM, libc::SIGINT, libc::SIGHUP, libc::SIGQUIT, libc::SIGUSR1, libc::SIGUSR2];

/// How long to wait for a killed leader, which may be stuck on a dead file server.
const PATIENCE_AFTER_KILL: Duration = Duration::from_secs(5);
const LONGEST_POLL: Duration = Duration::from_millis(200);

/// A running group. Dropping it kills whatever is left.
///
/// The leader is reaped only then. Until it is, the system cannot give its number to another
/// process, so a signal to the group never reaches a stranger.
pub(super) struct Group {
    leader: Child,
    /// SIGCHLD takes no file descriptor per run, and works on every kernel.
    child_exits: unix::Signal,
    watchdog: Arc<Watchdog>,
}

impl Group {
    /// Starts the command as the leader of a new group. Blocks until it has been executed.
    pub fn spawn(mut command: Command, watchdog: &Arc<Watchdog>) -> io::Result<Self> {
        let child_exits = unix::signal(SignalKind::child())?;
        watchdog.mark(command.process_group(0));
        let leader = spawn_when_not_busy(&mut command)?;
        let group = Self { leader, child_exits, watchdog: Arc::clone(watchdog) };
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
        #[cfg(target_os = "linux")]
        wait_for_exit(self.id(), patience);
        #[cfg(not(target_os = "linux"))]
        let _ = patience;
        self.ending()
    }

    /// Waits for the leader to end.
    pub async fn ended(&mut self) -> Ending {
        loop {
            if let Some(ending) = self.ending() {
                return ending;
            }
            self.child_exits.recv().await;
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
        let _ = self.leader.try_wait();
    }
}

#[cfg(target_os = "linux")]
fn wait_for_exit(child: Pid, patience: Duration) {
    use rustix::event::{PollFd, PollFlags, poll};
    use rustix::process::{PidfdFlags, pidfd_open};

    let Ok(exit) = pidfd_open(child, PidfdFlags::empty()) else { return };
    let deadline = std::time::Instant::now() + patience;
    loop {
        let left = deadline.saturating_duration_since(std::time::Instant::now());
        let Ok(left) = left.try_into() else { return };
        // Any other run's SIGCHLD may land on this thread.
        if poll(&mut [PollFd::new(&exit, PollFlags::IN)], Some(&left))
            != Err(rustix::io::Errno::INTR)
        {
            return;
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

/// Unblocks every signal on this thread, and so on those that it starts.
///
/// A mask inherited from kalinv's parent would hide the end of every run, and pass on to the models.
pub(super) fn unblock_signals() {
    let mut none = std::mem::MaybeUninit::uninit();
    // SAFETY: sigemptyset initializes the set, and the old mask is not asked for.
    unsafe {
        libc::sigemptyset(none.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, none.as_ptr(), std::ptr::null_mut());
    }
}

//! A second process that kills every model when kalinv dies, however it dies.
//!
//! kalinv writes each process group to a pipe as it starts, and its negative as it ends. The
//! system closes the pipe when kalinv is gone, and the watchdog kills the groups still listed.
//! Every model also inherits a mark in its environment. On Linux that finds a process started an
//! instant before kalinv could list it, and one that has left its group.

use std::collections::HashSet;
use std::io::{self, Read, Write};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::Once;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, SystemTime};

use rustix::process::{Pid, Signal, kill_process, kill_process_group};

use super::process_table;

const FLAG: &str = "--watch-over";
const MARK_VARIABLE: &str = "KALINV_SUPERVISOR";
/// The record that says kalinv is ending in good order, with no process half started.
const FAREWELL: i32 = 0;
/// A process shows no environment until its `exec` is complete, so one look is not enough.
const PAUSES_BETWEEN_SWEEPS_MS: [u64; 3] = [20, 100, 400];
/// How long records may gather in the pipe. Waking for each would tax every short run.
const NAP_MS: i32 = 50;

/// Whether this executable calls [`become_watchdog_if_asked`], and so can be its own watchdog.
static AVAILABLE: AtomicBool = AtomicBool::new(false);

/// kalinv's end of the pipe.
pub(super) struct Watchdog {
    process: Option<Child>,
    mark: String,
    loss_reported: Once,
}

impl Watchdog {
    pub fn start() -> io::Result<Self> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let mark = format!("{}-{}", std::process::id(), now.as_nanos());
        let process = AVAILABLE.load(Ordering::Relaxed).then(|| spawn(&mark)).transpose()?;
        Ok(Self { process, mark, loss_reported: Once::new() })
    }

    /// Marks a process that is about to start, and all that it will start.
    pub fn mark(&self, command: &mut Command) {
        command.env(MARK_VARIABLE, &self.mark);
    }

    pub fn watch(&self, group: Pid) {
        self.send(group.as_raw_nonzero().get());
    }

    /// Call before the group's leader is reaped, which frees its number for a stranger.
    pub fn forget(&self, group: Pid) {
        self.send(-group.as_raw_nonzero().get());
    }

    fn send(&self, record: i32) {
        let Some(mut pipe) = self.process.as_ref().and_then(|child| child.stdin.as_ref()) else {
            return;
        };
        // A write this short is atomic, so threads need no lock.
        if pipe.write_all(&record.to_ne_bytes()).is_err() {
            self.loss_reported.call_once(|| {
                tracing::warn!("the watchdog is gone: if kalinv is killed, its runs will carry on");
            });
        }
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        self.send(FAREWELL);
        if let Some(process) = &mut self.process {
            // Closes the pipe first.
            let _ = process.wait();
        }
    }
}

fn spawn(mark: &str) -> io::Result<Child> {
    // The link holds even if the file has been replaced by an upgrade.
    let executable = match cfg!(target_os = "linux") {
        true => "/proc/self/exe".into(),
        false => std::env::current_exe()?,
    };
    // Its own group and name keep it clear of signals meant for kalinv's.
    Command::new(executable)
        .arg0("model-watchdog")
        .args([FLAG, mark])
        .env_remove(MARK_VARIABLE)
        .process_group(0)
        .stdin(Stdio::piped())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
}

/// Call first in `main`. If this process was started as the watchdog, does that job and exits.
pub fn become_watchdog_if_asked() {
    let mut arguments = std::env::args_os().skip(1);
    match (arguments.next(), arguments.next()) {
        (Some(flag), Some(mark)) if flag == FLAG => {
            keep_watch(&format!("{MARK_VARIABLE}={}", mark.display()));
            std::process::exit(0);
        }
        _ => AVAILABLE.store(true, Ordering::Relaxed),
    }
}

fn keep_watch(marked_variable: &str) {
    for signal in super::group::STOP_SIGNALS {
        // SAFETY: ignoring a signal installs no handler.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
    let (groups, orderly) = read_until_closed();
    for group in groups.into_iter().filter_map(Pid::from_raw) {
        let _ = kill_process_group(group, Signal::KILL);
    }
    let found_any = kill_marked(marked_variable);
    if found_any || !orderly {
        for pause in PAUSES_BETWEEN_SWEEPS_MS {
            std::thread::sleep(Duration::from_millis(pause));
            kill_marked(marked_variable);
        }
    }
}

/// The groups still listed when the pipe closed, and whether kalinv said farewell.
fn read_until_closed() -> (HashSet<i32>, bool) {
    let mut pipe = io::BufReader::with_capacity(1 << 16, io::stdin());
    let mut groups = HashSet::new();
    let mut record = [0; 4];
    while pipe.read_exact(&mut record).is_ok() {
        match i32::from_ne_bytes(record) {
            FAREWELL => return (groups, true),
            started @ 1.. => groups.insert(started),
            ended => groups.remove(&ended.wrapping_neg()),
        };
        if pipe.buffer().is_empty() {
            // With no event asked for, only the pipe's closing cuts the nap short.
            let mut closing = libc::pollfd { fd: libc::STDIN_FILENO, events: 0, revents: 0 };
            // SAFETY: the pointer is to one valid pollfd.
            unsafe { libc::poll(&mut closing, 1, NAP_MS) };
        }
    }
    (groups, false)
}

/// Kills every process that carries the mark, and tells whether there was one.
fn kill_marked(marked_variable: &str) -> bool {
    let is_marked = |pid: &Pid| {
        let environment = process_table::read(*pid, "environ");
        environment.split(|&byte| byte == 0).any(|entry| entry == marked_variable.as_bytes())
    };
    let marked = process_table::all().into_iter().flatten().filter(is_marked);
    marked.filter(|&pid| kill_process(pid, Signal::KILL).is_ok()).count() > 0
}

//! A second process that kills every model when kalinv dies, however it dies.
//!
//! It is a shell, since the current executable may be any program that uses the library. It sleeps
//! on a pipe that the system closes when kalinv is gone, and then kills the process groups in a
//! table that kalinv has kept. Every model also inherits a mark in its environment. On Linux that
//! finds a process started an instant before kalinv could list it, and one that has left its group.

use std::fs::File;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Mutex, PoisonError};
use std::time::SystemTime;

use crate::log;
use rustix::process::Pid;

const SHELL: &str = "/bin/sh";
/// The script goes through the environment, to keep it out of `ps`.
const SCRIPT_VARIABLE: &str = "WATCHDOG_SCRIPT";
const MARK_VARIABLE: &str = "KALINV_SUPERVISOR";
/// A row is `+GROUP;` or blank. With a sign at each end, a part of one is never taken for a group.
const ROW_BYTES: usize = 16;

pub(super) struct Watchdog {
    mark: String,
    /// `None` if there is no shell, or once it is known to be gone.
    watch: Mutex<Option<Watch>>,
}

struct Watch {
    process: Child,
    table: File,
    /// What the table holds.
    rows: Vec<Option<Pid>>,
}

impl Watchdog {
    pub fn start() -> io::Result<Self> {
        static STARTED: AtomicU64 = AtomicU64::new(0);
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        let count = STARTED.fetch_add(1, Ordering::Relaxed);
        // The full stop keeps one mark from being the start of another.
        let mark = format!("{}-{now}-{count}.", std::process::id());
        let table = empty_table()?;
        let watch = match spawn(&mark, &table) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                log::warn(format!(
                    "there is no {SHELL}: if kalinv is killed, its runs will carry on"
                ));
                None
            }
            spawned => Some(Watch { process: spawned?, table, rows: Vec::new() }),
        };
        Ok(Self { mark, watch: Mutex::new(watch) })
    }

    /// Marks a process that is about to start, and all that it will start.
    pub fn mark(&self, command: &mut Command) {
        command.env(MARK_VARIABLE, &self.mark);
    }

    pub fn watch(&self, group: Pid) {
        self.replace(None, Some(group));
    }

    /// Call before the group's leader is reaped, which frees its number for a stranger.
    pub fn forget(&self, group: Pid) {
        self.replace(Some(group), None);
    }

    fn replace(&self, old: Option<Pid>, new: Option<Pid>) {
        let mut guard = self.watch.lock().unwrap_or_else(PoisonError::into_inner);
        let Some(Watch { process, table, rows }) = &mut *guard else { return };
        if new.is_some() && !matches!(process.try_wait(), Ok(None)) {
            *guard = None;
            return log::warn("the watchdog is gone: if kalinv is killed, its runs will carry on");
        }
        let index = rows.iter().position(|row| *row == old).unwrap_or_else(|| {
            rows.push(None);
            rows.len() - 1
        });
        rows[index] = new;
        let row = new.map_or_else(String::new, |group| format!("+{};", group.as_raw_nonzero()));
        let line = format!("{row:0$}\n", ROW_BYTES - 1);
        // A group that cannot be listed still carries the mark.
        let _ = table.write_all_at(line.as_bytes(), (index * ROW_BYTES) as u64);
    }
}

impl Drop for Watchdog {
    fn drop(&mut self) {
        let watch = self.watch.get_mut().unwrap_or_else(PoisonError::into_inner);
        let Some(Watch { process, .. }) = watch else { return };
        // It says that no process is half started. Closing would not do: a fork may hold the pipe.
        if let (Ok(None), Some(pipe)) = (process.try_wait(), &mut process.stdin) {
            let _ = pipe.write_all(b"farewell\n");
        }
        let _ = process.wait();
    }
}

/// A file with no name, in memory if that can be, so that a full disk does not matter.
fn empty_table() -> io::Result<File> {
    #[cfg(target_os = "linux")]
    if let Ok(file) = rustix::fs::memfd_create("groups", rustix::fs::MemfdFlags::CLOEXEC) {
        return Ok(file.into());
    }
    tempfile::tempfile()
}

fn spawn(mark: &str, table: &File) -> io::Result<Child> {
    // Its own group and name keep it clear of signals meant for kalinv's.
    Command::new(SHELL)
        .args(["-c", &format!("eval \"${SCRIPT_VARIABLE}\""), "model-watchdog"])
        .arg(format!("{MARK_VARIABLE}={mark}"))
        .env(SCRIPT_VARIABLE, include_str!("watchdog.sh"))
        .env_remove(MARK_VARIABLE)
        .process_group(0)
        .stdin(Stdio::piped())
        .stdout(table.try_clone()?)
        .stderr(Stdio::null())
        .spawn()
}

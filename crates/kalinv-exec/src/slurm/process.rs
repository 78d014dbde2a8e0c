//! Runs one Slurm command, which may hang.

use std::io::{self, Read};
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process_group};

/// Room for a listing of a million jobs.
const MAX_OUTPUT: u64 = 128 << 20;
const CHECK_EVERY: Duration = Duration::from_millis(10);

/// What a command printed, and how it ended.
pub(super) struct Reply {
    /// `None` if it was killed, here or by another.
    pub status: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Reply {
    /// What went wrong, on one line.
    pub fn complaint(&self) -> String {
        let said = excerpt(&self.stderr);
        match self.status {
            None => format!("it did not answer in time. {said}").trim_end().to_owned(),
            Some(status) if said.is_empty() => format!("it ended with status {status}"),
            Some(_) => said,
        }
    }
}

/// The start of a program's text, fit for one line of a message.
pub(super) fn excerpt(text: &str) -> String {
    let lines: Vec<_> = text.lines().map(str::trim).filter(|line| !line.is_empty()).collect();
    lines.join("; ").chars().filter(|c| !c.is_control()).take(600).collect()
}

/// Runs the command until it ends, `limit` passes or `give_up` says so.
pub(super) fn run(
    command: &mut Command,
    limit: Duration,
    give_up: &dyn Fn() -> bool,
) -> io::Result<Reply> {
    // In a group of its own, it is spared the terminal's Ctrl-C, and a site's wrapper script can
    // be killed together with its children.
    let mut child =
        command.stdout(Stdio::piped()).stderr(Stdio::piped()).process_group(0).spawn()?;
    let stdout = Capture::start(child.stdout.take())?;
    let stderr = Capture::start(child.stderr.take())?;
    let began = Instant::now();
    let status = loop {
        if stdout.is_whole()
            && stderr.is_whole()
            && let Some(status) = child.try_wait()?
        {
            break status.code();
        }
        if began.elapsed() >= limit || give_up() {
            let _ = kill_process_group(Pid::from_child(&child), Signal::KILL);
            // A process stuck on a dead file server outlasts even KILL.
            let _ = thread::Builder::new().spawn(move || child.wait());
            break None;
        }
        thread::sleep(CHECK_EVERY);
    };
    Ok(Reply { status, stdout: stdout.text(), stderr: stderr.text() })
}

/// A pipe's contents so far.
struct Capture {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<()>,
}

impl Capture {
    fn start(pipe: Option<impl Read + Send + 'static>) -> io::Result<Self> {
        let mut pipe = pipe.ok_or(io::ErrorKind::BrokenPipe)?.take(MAX_OUTPUT);
        let bytes = Arc::new(Mutex::new(Vec::new()));
        let shared = Arc::clone(&bytes);
        let reader = thread::Builder::new().spawn(move || {
            let mut chunk = [0; 8192];
            loop {
                match pipe.read(&mut chunk) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Ok(0) | Err(_) => return,
                    Ok(count) => shared
                        .lock()
                        .unwrap_or_else(PoisonError::into_inner)
                        .extend_from_slice(&chunk[..count]),
                }
            }
        })?;
        Ok(Self { bytes, reader })
    }

    fn is_whole(&self) -> bool {
        self.reader.is_finished()
    }

    fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes.lock().unwrap_or_else(PoisonError::into_inner)).into()
    }
}

//! Signals, watched on a thread of their own so that an analysis cannot keep them waiting.

use std::{io, mem, ptr, thread};

use kalinv_engine::calibration::LAST_MOMENT;
use kalinv_engine::error::{Error, Result};
use kalinv_exec::Stop;
use kalinv_exec::local::is_ignored;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::exit::{Exit, STOP_SIGNAL};

/// From now on, turns each signal that asks kalinv to stop into an order.
pub fn watch(order: impl Fn(Stop) + Send + 'static) -> Result<()> {
    let failed = |error: io::Error| Error::Failed(format!("cannot watch for signals: {error}"));
    undo_inherited_settings();
    let runtime =
        tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failed)?;
    let signals = runtime.block_on(async { Signals::listen() }).map_err(failed)?;
    let watcher = move || runtime.block_on(escalate(signals, order));
    thread::Builder::new().spawn(watcher).map(drop).map_err(failed)
}

/// Ends the process wherever it is, unless it soon ends by itself. The folder is made for that,
/// and the watchdog ends the models.
pub(super) fn exit_shortly() {
    let _ = thread::Builder::new().spawn(|| {
        thread::sleep(LAST_MOMENT);
        std::process::exit(Exit::stopped().status.into());
    });
}

async fn escalate(mut signals: Signals, order: impl Fn(Stop)) {
    let first = signals.next().await;
    let is_ctrl_c = *STOP_SIGNAL.get_or_init(|| first) == libc::SIGINT;
    order(if is_ctrl_c { Stop::Cancel } else { Stop::Leave });
    tracing::info!(
        "stopping{}",
        if is_ctrl_c { "; press Ctrl-C again to kill the runs at once" } else { "" }
    );

    // Only a person's impatience counts: a shell or Slurm often sends HUP or USR1 twice.
    tokio::select! {
        _ = signals.interrupt.recv() => {}
        _ = signals.terminate.recv(), if first != libc::SIGHUP => {}
    }
    order(Stop::Now);
    exit_shortly();
}

struct Signals {
    interrupt: Signal,
    terminate: Signal,
    /// Absent under `nohup`.
    hangup: Option<Signal>,
    /// Slurm's warning that the allocation is about to end.
    warning: Signal,
}

impl Signals {
    fn listen() -> io::Result<Self> {
        // Caught, a file-size limit makes a write fail instead of ending the process.
        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
        Ok(Self {
            interrupt: signal(SignalKind::interrupt())?,
            terminate: signal(SignalKind::terminate())?,
            hangup: (!is_ignored(libc::SIGHUP))
                .then(|| signal(SignalKind::hangup()))
                .transpose()?,
            warning: signal(SignalKind::user_defined1())?,
        })
    }

    async fn next(&mut self) -> i32 {
        tokio::select! {
            _ = self.interrupt.recv() => libc::SIGINT,
            _ = self.terminate.recv() => libc::SIGTERM,
            Some(()) = async { self.hangup.as_mut()?.recv().await } => libc::SIGHUP,
            _ = self.warning.recv() => libc::SIGUSR1,
        }
    }
}

/// A parent's mask would hide these signals, and its ignoring SIGCHLD the exit status of every run.
fn undo_inherited_settings() {
    let mut none = mem::MaybeUninit::uninit();
    // SAFETY: sigemptyset initializes the set, the old mask is not asked for, and SIG_DFL is no handler.
    unsafe {
        libc::sigemptyset(none.as_mut_ptr());
        libc::pthread_sigmask(libc::SIG_SETMASK, none.as_ptr(), ptr::null_mut());
        libc::signal(libc::SIGCHLD, libc::SIG_DFL);
    }
}

//! Signals and the wall-time limit, watched on a thread of their own so that an analysis cannot
//! keep them waiting.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};
use std::{future, io, mem, ptr};

use kalinv_exec::Stop;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::sync::watch;

use crate::error::{Error, Interruption, Result};

/// After the order to stop at once, the time until the process ends wherever it is. The folder is
/// made for that, and the watchdog ends the models.
const LAST_MOMENT: Duration = Duration::from_secs(2);

pub struct Interrupts {
    pub stop: watch::Receiver<Stop>,
    cause: Arc<OnceLock<Interruption>>,
}

impl Interrupts {
    /// `grace` is how long the executor may need to stop its runs.
    pub fn watch(started: Instant, walltime: Option<Duration>, grace: Duration) -> Result<Self> {
        let failed = |error: io::Error| Error::Failed(format!("cannot watch for signals: {error}"));
        let runtime =
            tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(failed)?;
        let signals = runtime.block_on(async { Signals::listen() }).map_err(failed)?;
        // Runs get their grace within the limit, but never more than a tenth of it.
        let deadlines = walltime.map(|limit| {
            let margin = (grace + 2 * LAST_MOMENT).min(limit / 10);
            Deadlines {
                leave: started + limit - margin,
                now: started + limit - (margin / 4).min(LAST_MOMENT),
            }
        });
        let (orders, stop) = watch::channel(Stop::No);
        let cause = Arc::new(OnceLock::new());
        let noted = Arc::clone(&cause);
        let watcher = move || runtime.block_on(escalate(signals, deadlines, &orders, &noted));
        std::thread::Builder::new().spawn(watcher).map_err(failed)?;
        Ok(Self { stop, cause })
    }

    /// An error once the calibration has been told to stop.
    pub fn check(&self) -> Result<()> {
        self.cause.get().map_or(Ok(()), |cause| Err(Error::Interrupted(*cause)))
    }
}

#[derive(Clone, Copy)]
struct Deadlines {
    leave: Instant,
    now: Instant,
}

async fn escalate(
    mut signals: Signals,
    deadlines: Option<Deadlines>,
    orders: &watch::Sender<Stop>,
    cause: &OnceLock<Interruption>,
) {
    let first = tokio::select! {
        interruption = signals.next() => interruption,
        () = reached(deadlines.map(|times| times.leave)) => Interruption::Walltime,
    };
    let is_ctrl_c = first == Interruption::Signal(libc::SIGINT);
    cause.get_or_init(|| first);
    orders.send_replace(if is_ctrl_c { Stop::Cancel } else { Stop::Leave });
    tracing::info!(
        "stopping{}",
        if is_ctrl_c { "; press Ctrl-C again to kill the runs at once" } else { "" }
    );

    // Only a person's impatience counts: a shell or Slurm often sends HUP or USR1 twice.
    tokio::select! {
        _ = signals.interrupt.recv() => {}
        _ = signals.terminate.recv(), if first != Interruption::Signal(libc::SIGHUP) => {}
        () = reached(deadlines.map(|times| times.now)) => {}
    }
    orders.send_replace(Stop::Now);
    tokio::time::sleep(LAST_MOMENT).await;
    std::process::exit(Error::Interrupted(first).exit_status().into());
}

async fn reached(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => tokio::time::sleep_until(deadline.into()).await,
        None => future::pending().await,
    }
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

    async fn next(&mut self) -> Interruption {
        tokio::select! {
            _ = self.interrupt.recv() => Interruption::Signal(libc::SIGINT),
            _ = self.terminate.recv() => Interruption::Signal(libc::SIGTERM),
            Some(()) = async { self.hangup.as_mut()?.recv().await } => Interruption::Signal(libc::SIGHUP),
            _ = self.warning.recv() => Interruption::Walltime,
        }
    }
}

fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros is a valid sigaction, and with no new action the call only fills in the old.
    unsafe {
        let mut current: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut current) == 0
            && current.sa_sigaction == libc::SIG_IGN
    }
}

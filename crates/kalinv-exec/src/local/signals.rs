//! The signal settings that kalinv finds in its process. Nothing here changes them.

use std::mem::{self, MaybeUninit};
use std::os::unix::process::CommandExt;
use std::process::Command;
use std::ptr;

use crate::Error;

/// The signals by which a terminal, a scheduler or a shutdown ends every process of a job.
pub(super) const STOP_SIGNALS: [i32; 6] =
    [libc::SIGTERM, libc::SIGINT, libc::SIGHUP, libc::SIGQUIT, libc::SIGUSR1, libc::SIGUSR2];

pub fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros is a valid sigaction, and with no new action the call only fills in the old.
    unsafe {
        let mut current: libc::sigaction = mem::zeroed();
        libc::sigaction(signal, ptr::null(), &mut current) == 0
            && current.sa_sigaction == libc::SIG_IGN
    }
}

/// The system discards the exit status of the children of a process that ignores SIGCHLD.
pub(super) fn check_exits_are_kept() -> Result<(), Error> {
    if is_ignored(libc::SIGCHLD) {
        return Err(Error::Settings(
            "this program ignores SIGCHLD, so kalinv cannot learn how a run ended. Give that \
             signal its default action before the calibration"
                .into(),
        ));
    }
    Ok(())
}

/// Keeps this thread's mask from the program, which could otherwise not be asked to stop.
pub(super) fn start_unblocked(command: &mut Command) {
    // A hook makes the standard library fork, which is slow, so it is added only when needed.
    if !blocks_any() {
        return;
    }
    let unblock = || {
        let mut none = MaybeUninit::uninit();
        // SAFETY: sigemptyset initializes the set, and the old mask is not asked for.
        unsafe {
            libc::sigemptyset(none.as_mut_ptr());
            libc::sigprocmask(libc::SIG_SETMASK, none.as_ptr(), ptr::null_mut());
        }
        Ok(())
    };
    // SAFETY: both of the hook's calls are async-signal-safe.
    unsafe { command.pre_exec(unblock) };
}

fn blocks_any() -> bool {
    // SAFETY: all zeros is a valid set, and with no new mask the call only fills in the old.
    unsafe {
        let mut mask: libc::sigset_t = mem::zeroed();
        libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), &mut mask);
        (1..32).any(|signal| libc::sigismember(&mask, signal) == 1)
    }
}

//! Waiting for a child to end, with no handler for SIGCHLD: that belongs to the host program.

use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, poll};
use rustix::process::Pid;
use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Without a descriptor, a child is looked at each time this share of its age has passed.
const SHARE_OF_AGE: u32 = 100;
const SHORTEST_PAUSE: Duration = Duration::from_millis(1);
const LONGEST_PAUSE: Duration = Duration::from_millis(50);

/// Becomes readable when the child ends. Only Linux 5.3 and later have one.
fn descriptor(child: Pid) -> Option<OwnedFd> {
    #[cfg(target_os = "linux")]
    return rustix::process::pidfd_open(child, rustix::process::PidfdFlags::empty()).ok();
    #[cfg(not(target_os = "linux"))]
    return Some(child).and(None);
}

/// Blocks until the child ends, for at most `patience`. Returns at once if it cannot wait.
pub(super) fn block_on(child: Pid, patience: Duration) {
    let Some(exit) = descriptor(child) else { return };
    let deadline = Instant::now() + patience;
    loop {
        let left = deadline.saturating_duration_since(Instant::now());
        let Ok(left) = left.try_into() else { return };
        if poll(&mut [PollFd::new(&exit, PollFlags::IN)], Some(&left))
            != Err(rustix::io::Errno::INTR)
        {
            return;
        }
    }
}

/// Holds a descriptor until the child ends. Returns at once if it cannot wait.
pub(super) async fn wait_for(child: Pid) {
    // SAFETY: an OwnedFd stays open, and the same, for as long as it is held.
    let watch = |exit| unsafe { AsyncFd::register_with_interest(exit, Interest::READABLE) }.ok();
    if let Some(exit) = descriptor(child).and_then(watch) {
        let _ = exit.readable().await;
    }
}

/// The wait between two looks at a child that started at `born`.
pub(super) async fn pause(born: Instant) {
    tokio::time::sleep((born.elapsed() / SHARE_OF_AGE).clamp(SHORTEST_PAUSE, LONGEST_PAUSE)).await;
}

//! A thread that ends with its owner, so that a calibration leaves none behind.

use std::io;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

/// Dropping it wakes the thread and waits for it.
pub struct Background(Option<(Sender<()>, JoinHandle<()>)>);

/// The thread's view of its [`Background`].
pub struct Owner(Receiver<()>);

impl Background {
    pub fn start(work: impl FnOnce(&Owner) + Send + 'static) -> io::Result<Self> {
        let (alive, owner) = channel();
        let thread = thread::Builder::new().spawn(move || work(&Owner(owner)))?;
        Ok(Self(Some((alive, thread))))
    }

    pub fn every(period: Duration, mut work: impl FnMut() + Send + 'static) -> io::Result<Self> {
        Self::start(move |owner| {
            while owner.outlasts(period) {
                work();
            }
        })
    }
}

impl Owner {
    /// Sleeps for this time, unless the owner is dropped first.
    pub fn outlasts(&self, time: Duration) -> bool {
        self.0.recv_timeout(time) == Err(RecvTimeoutError::Timeout)
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        if let Some((alive, thread)) = self.0.take() {
            drop(alive);
            let _ = thread.join();
        }
    }
}

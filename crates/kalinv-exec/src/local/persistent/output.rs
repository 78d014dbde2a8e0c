//! The pipes from a persistent model.

use std::io;
use std::os::fd::OwnedFd;

use tokio::io::AsyncReadExt;
use tokio::net::unix::pipe::Receiver;

/// The capacity of a pipe on Linux, so that one read empties it.
const CHUNK: usize = 1 << 16;

/// Standard output or standard error.
pub(super) struct Output {
    /// Gone once the model has closed it.
    pipe: Option<Receiver>,
    unstored: Vec<u8>,
}

impl Output {
    pub fn new(pipe: OwnedFd) -> io::Result<Self> {
        Ok(Self { pipe: Some(Receiver::from_owned_fd(pipe)?), unstored: Vec::new() })
    }

    /// Waits for something to take. Loses nothing if it is cancelled.
    pub async fn arrival(&mut self) {
        while self.unstored.is_empty() {
            let Some(pipe) = &mut self.pipe else { return std::future::pending().await };
            self.unstored.reserve(CHUNK);
            if !matches!(pipe.read_buf(&mut self.unstored).await, Ok(1..)) {
                self.pipe = None;
            }
        }
    }

    /// What has been written by now, whether or not the runtime has heard of it.
    pub fn take(&mut self) -> Vec<u8> {
        if let Some(pipe) = &self.pipe {
            self.unstored.reserve(CHUNK);
            // An empty pipe is no error, and `arrival` sees a closed one.
            let _ = rustix::io::read(pipe, rustix::buffer::spare_capacity(&mut self.unstored));
        }
        self.unstored.drain(..).collect()
    }
}

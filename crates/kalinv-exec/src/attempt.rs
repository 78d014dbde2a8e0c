//! The unit of work, and the coordinator as an executor sees it.

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use kalinv_protocol::Fidelity;

/// One try at one run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attempt {
    /// The run's place in its batch.
    pub run: usize,
    /// Counts from 0.
    pub number: u32,
    /// Which of the executor's models makes it: a pair by its place, and one of that pair.
    pub variant: usize,
    pub fidelity: Fidelity,
    /// Its own folder, as an absolute path. It exists once [`Host::prepare`] has returned.
    pub folder: PathBuf,
    /// The same after a resume or a move, and different for any other attempt, point or calibration.
    pub key: u64,
}

/// How an attempt's process ended. Texts are for the user, and complete "the run failed: ...".
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The model ended with status 0, and its answer should be in the folder.
    Finished,
    /// The model ended with another status.
    ExitStatus(i32),
    /// The model was ended by a signal that kalinv did not send.
    Signal(i32),
    /// The model passed its timeout, or its job's time limit.
    TimedOut(String),
    /// The scheduler ended the job for its memory use.
    OutOfMemory(String),
    /// Someone else cancelled the job, or marked the run as failed.
    Cancelled(String),
    /// The model could not be started or reached.
    NotStarted(String),
    /// The cluster lost the run through no fault of the model, so it uses up no retry.
    Lost(String),
}

/// What the host wants after an attempt.
#[derive(Debug)]
pub enum Next {
    /// Nothing more of this run.
    Done,
    /// Run this attempt too.
    Retry(Attempt),
    /// Start nothing more of the batch. Local runs are seen to their end, and Slurm jobs carry on.
    Halt,
}

/// A reason of the host's, such as a full disk, to end the batch as under [`Stop::Leave`](crate::Stop).
pub type HostError = Box<dyn std::error::Error + Send + Sync>;

/// The coordinator's side of a batch. Every method may block, and may be called from many threads.
pub trait Host: Send + Sync + 'static {
    /// Makes the attempt's folder afresh and returns the request, which is one line of JSON.
    ///
    /// A folder already there is moved aside, so this is not called for a job that is picked up.
    fn prepare(&self, attempt: &Attempt) -> Result<Vec<u8>, HostError>;

    /// Notes that the attempt has left the queue.
    fn started(&self, attempt: &Attempt);

    /// Whether a finished attempt's answer can be read yet. Records nothing.
    fn has_answer(&self, attempt: &Attempt) -> bool;

    /// Reads the answer and records the outcome. Not called for an attempt that kalinv stopped.
    fn finish(
        &self,
        attempt: &Attempt,
        ending: Ending,
        started: SystemTime,
        took: Duration,
    ) -> Result<Next, HostError>;
}

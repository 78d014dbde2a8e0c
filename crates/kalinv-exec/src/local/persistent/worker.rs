//! One process of a persistent model, and one request to it.

use std::io;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use kalinv_protocol::PERSISTENT_VARIABLE;
use tokio::io::AsyncWriteExt;
use tokio::net::unix::pipe::Sender;
use tokio::time::{Instant, sleep, sleep_until};

use super::capture::{Capture, surplus_answer};
use super::deadlock;
use super::line::Verdict;
use super::output::Output;
use crate::local::group::Group;
use crate::local::program::Program;
use crate::local::run::{Context, StartError};
use crate::local::stop::{Interruption, StopSignal};
use crate::{Ending, Error, Stop};

/// How long an idle model gets to end by itself once its input is closed.
const TIME_TO_LEAVE: Duration = Duration::from_secs(2);
const FIRST_DEADLOCK_CHECK: Duration = Duration::from_millis(250);
const LONGEST_PAUSE_BETWEEN_CHECKS: Duration = Duration::from_secs(30);

pub(in crate::local) struct Worker {
    group: Group,
    requests: Sender,
    streams: Streams,
    has_answered: bool,
    pub(super) gpus: Vec<usize>,
}

struct Streams {
    stdout: Output,
    stderr: Output,
}

/// What came of a request.
pub(super) enum Reply {
    Answer,
    /// An answer after which the stream cannot be trusted.
    LastAnswer,
    /// The process had ended before this run began, which is no fault of the run.
    Stale,
    Exited(Ending),
    Deadlocked,
    Interrupted(Interruption),
}

/// Shared with the threads that write it.
pub(super) type SharedCapture = Arc<Mutex<Capture>>;

impl Worker {
    /// Starts a process in the folder of the run that first needs it. Blocks.
    pub(super) fn spawn(program: &Program, context: &Context) -> Result<Self, StartError> {
        let folder = &context.attempt.folder;
        let spawn = || {
            let (request_reader, requests) = io::pipe()?;
            let (stdout, stdout_writer) = io::pipe()?;
            let (stderr, stderr_writer) = io::pipe()?;
            let mut command = program.command(context);
            command.env(PERSISTENT_VARIABLE, "1");
            command.stdin(request_reader).stdout(stdout_writer).stderr(stderr_writer);
            Ok(Self {
                requests: Sender::from_owned_fd(requests.into())?,
                streams: Streams {
                    stdout: Output::new(stdout.into())?,
                    stderr: Output::new(stderr.into())?,
                },
                group: Group::spawn(command, &context.shared.watchdog)?,
                has_answered: false,
                gpus: context.gpus.clone(),
            })
        };
        spawn().map_err(|error| program.explain(folder, &error))
    }

    /// Sends the request, and stores all that comes back up to the answer.
    pub(super) async fn ask(
        &mut self,
        request: &[u8],
        capture: &SharedCapture,
        context: &Context,
    ) -> Result<Reply, Error> {
        if self.has_answered && self.streams.store(capture, context).await? != Verdict::Text {
            return Err(surplus_answer(&context.attempt.folder));
        }
        let mut interruption = std::pin::pin!(context.interruption_of(self.group.id(), true));
        let mut sent = 0;
        let mut input_is_open = true;
        let began = Instant::now();
        let mut next_check = began + FIRST_DEADLOCK_CHECK;
        let mut looked_deadlocked = false;
        loop {
            let setback = tokio::select! {
                written = self.requests.write(&request[sent..]),
                    if input_is_open && sent < request.len() =>
                {
                    input_is_open = written.map(|count| sent += count).is_ok();
                    continue;
                }
                () = self.streams.arrival() => None,
                ending = self.group.ended() => Some(Reply::Exited(ending)),
                interruption = &mut interruption => Some(Reply::Interrupted(interruption)),
                () = sleep_until(next_check) => {
                    next_check = Instant::now() + began.elapsed().min(LONGEST_PAUSE_BETWEEN_CHECKS);
                    // The threads are not all seen at one instant, so it takes two looks.
                    let looked_so_before = looked_deadlocked;
                    looked_deadlocked = self.looks_deadlocked(context).await?;
                    (looked_so_before && looked_deadlocked).then_some(Reply::Deadlocked)
                }
            };
            // An answer that was already in the pipe comes before any setback.
            let verdict = self.streams.store(capture, context).await?;
            return Ok(match (verdict, setback) {
                (Verdict::Text, None) => continue,
                (Verdict::Text, Some(Reply::Exited(_))) if self.left_unread(sent) => Reply::Stale,
                (Verdict::Text, Some(setback)) => setback,
                _ if self.left_unread(sent) => return Err(surplus_answer(&context.attempt.folder)),
                (Verdict::Answer, None) if sent == request.len() => {
                    self.has_answered = true;
                    Reply::Answer
                }
                _ => Reply::LastAnswer,
            });
        }
    }

    /// Whether a model that has answered before has not touched this request.
    fn left_unread(&self, sent: usize) -> bool {
        let unread = rustix::io::ioctl_fionread(&self.requests).unwrap_or(0);
        self.has_answered && unread >= sent as u64
    }

    async fn looks_deadlocked(&self, context: &Context) -> Result<bool, Error> {
        let Ok(pipe) = rustix::fs::fstat(&self.requests) else { return Ok(false) };
        let leader = self.group.id().as_raw_nonzero().get().cast_unsigned();
        context.blocking(move |_| Ok(deadlock::waits_only_for(leader, pipe.st_ino))).await
    }

    /// Ends the process in mid-run, keeping its last words in the run's logs.
    pub(super) async fn terminate(
        mut self,
        capture: &SharedCapture,
        context: &Context,
    ) -> Result<(), Error> {
        let mut termination =
            std::pin::pin!(self.group.terminate(context.shared.grace, &context.shared.stop));
        let mut outcome = Ok(());
        loop {
            let is_over = tokio::select! {
                () = &mut termination => true,
                () = self.streams.arrival() => false,
            };
            outcome = outcome.and(self.streams.store(capture, context).await.map(drop));
            if is_over {
                return outcome;
            }
        }
    }

    /// Ends an idle process, by closing its input if that is enough.
    pub(super) async fn dismiss(self, grace: Duration, stop: StopSignal) {
        drop(self.requests);
        tokio::select! {
            _ = self.group.ended() => return,
            () = sleep(TIME_TO_LEAVE) => {}
            () = stop.reaches(Stop::Leave) => {}
        }
        self.group.terminate(grace, &stop).await;
    }
}

impl Streams {
    async fn arrival(&mut self) {
        tokio::select! {
            () = self.stdout.arrival() => {}
            () = self.stderr.arrival() => {}
        }
    }

    /// Stores what has been written so far, and tells whether that completed the answer.
    async fn store(
        &mut self,
        capture: &SharedCapture,
        context: &Context,
    ) -> Result<Verdict, Error> {
        // Standard error is read second, so it holds all that was written before the answer.
        let (stdout, stderr) = (self.stdout.take(), self.stderr.take());
        if stdout.is_empty() && stderr.is_empty() {
            return Ok(Verdict::Text);
        }
        let capture = Arc::clone(capture);
        let store = move |_: &Context| {
            capture.lock().unwrap_or_else(PoisonError::into_inner).store(&stdout, &stderr)
        };
        context.blocking(store).await
    }
}

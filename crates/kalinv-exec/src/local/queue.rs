//! The attempts of a batch that wait, and the slots that they wait for.

use std::collections::VecDeque;
use std::sync::{Mutex, MutexGuard, PoisonError};

use kalinv_protocol::Fidelity;
use tokio::sync::{Notify, oneshot};

use crate::{Attempt, Models, Next};

pub(super) struct Queue {
    /// The slots that one run takes.
    widths: Models<usize>,
    state: Mutex<State>,
    more_fit: Notify,
}

struct State {
    waiting: VecDeque<Attempt>,
    free: usize,
    last_turn: Option<oneshot::Receiver<()>>,
}

/// An attempt's place in the order of starts, until it is dropped. Folders are prepared side by side.
pub(super) struct Turn {
    previous: Option<oneshot::Receiver<()>>,
    _next: oneshot::Sender<()>,
}

impl Turn {
    /// Blocks until the attempt before has had its turn.
    pub fn wait(&mut self) {
        if let Some(previous) = self.previous.take() {
            let _ = previous.blocking_recv();
        }
    }
}

impl Queue {
    pub fn new(attempts: Vec<Attempt>, slots: usize, widths: Models<usize>) -> Self {
        let state = State { waiting: attempts.into(), free: slots, last_turn: None };
        Self { widths, state: Mutex::new(state), more_fit: Notify::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn fits(&self, state: &State) -> bool {
        state.waiting.front().is_some_and(|next| *self.widths.get(next.fidelity) <= state.free)
    }

    /// Whether there are slots for the next attempt.
    pub fn next_fits(&self) -> bool {
        self.fits(&self.state())
    }

    /// Gives the next attempt its slots, if they are free.
    ///
    /// Call it on the thread that will start the attempt. Later ones block on its turn, and could
    /// otherwise hold every thread that there is.
    pub fn take(&self) -> Option<(Attempt, Turn)> {
        let mut state = self.state();
        let attempt = self.fits(&state).then(|| state.waiting.pop_front())??;
        state.free -= self.widths.get(attempt.fidelity);
        if self.fits(&state) {
            self.more_fit.notify_one();
        }
        let (next, turn) = oneshot::channel();
        Some((attempt, Turn { previous: state.last_turn.replace(turn), _next: next }))
    }

    /// Returns once a [`take`](Self::take) has left room for another attempt.
    pub async fn more_fit(&self) {
        self.more_fit.notified().await;
    }

    /// Frees the slots of an attempt that is on record. Doing it no sooner means that a kill
    /// repeats no more runs than fit at once.
    pub fn release(&self, fidelity: Fidelity, next: Next) {
        let mut state = self.state();
        state.free += self.widths.get(fidelity);
        if let Next::Retry(attempt) = next {
            state.waiting.push_back(attempt);
        }
    }
}

//! The attempts of a batch that wait, and the slots and GPUs that they wait for.

use std::collections::{BTreeSet, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};

use tokio::sync::{Notify, oneshot};

use crate::{Attempt, Models, Next};

/// What a run takes, or what there is.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Resources {
    pub slots: usize,
    pub gpus: usize,
}

pub(super) struct Queue {
    /// What one run takes.
    needs: Vec<Models<Resources>>,
    state: Mutex<State>,
    more_fit: Notify,
}

struct State {
    waiting: VecDeque<Attempt>,
    free_slots: usize,
    /// By their places in the list. The lowest go first, so that runs of one size get the same sets.
    free_gpus: BTreeSet<usize>,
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
    pub fn new(attempts: Vec<Attempt>, capacity: Resources, needs: Vec<Models<Resources>>) -> Self {
        let state = State {
            waiting: attempts.into(),
            free_slots: capacity.slots,
            free_gpus: (0..capacity.gpus).collect(),
            last_turn: None,
        };
        Self { needs, state: Mutex::new(state), more_fit: Notify::new() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn need(&self, attempt: &Attempt) -> &Resources {
        self.needs[attempt.variant].get(attempt.fidelity)
    }

    fn fits(&self, state: &State) -> bool {
        let need = state.waiting.front().map(|next| self.need(next));
        need.is_some_and(|need| {
            need.slots <= state.free_slots && need.gpus <= state.free_gpus.len()
        })
    }

    /// Whether there are slots for the next attempt.
    pub fn next_fits(&self) -> bool {
        self.fits(&self.state())
    }

    /// Gives the next attempt its slots and GPUs, if they are free.
    ///
    /// Call it on the thread that will start the attempt. Later ones block on its turn, and could
    /// otherwise hold every thread that there is.
    pub fn take(&self) -> Option<(Attempt, Vec<usize>, Turn)> {
        let mut state = self.state();
        let attempt = self.fits(&state).then(|| state.waiting.pop_front())??;
        let need = self.need(&attempt);
        state.free_slots -= need.slots;
        let gpus = (0..need.gpus).filter_map(|_| state.free_gpus.pop_first()).collect();
        if self.fits(&state) {
            self.more_fit.notify_one();
        }
        let (next, turn) = oneshot::channel();
        Some((attempt, gpus, Turn { previous: state.last_turn.replace(turn), _next: next }))
    }

    /// Returns once a [`take`](Self::take) has left room for another attempt.
    pub async fn more_fit(&self) {
        self.more_fit.notified().await;
    }

    /// Frees the slots of an attempt that is on record. Doing it no sooner means that a kill
    /// repeats no more runs than fit at once.
    pub fn release(&self, attempt: &Attempt, gpus: &[usize], next: Next) {
        let mut state = self.state();
        state.free_slots += self.need(attempt).slots;
        state.free_gpus.extend(gpus);
        match next {
            Next::Done => {}
            Next::Retry(attempt) => state.waiting.push_back(attempt),
            Next::Halt => state.waiting.clear(),
        }
    }
}

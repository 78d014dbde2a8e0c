//! Lines for the log, passed to whoever listens on the current thread.
//!
//! Calibrations may run side by side in a program with a logger of its own, so there is no global
//! one. Nor does `tracing` serve: a subscriber on any thread turns off that program's `log` output.

use std::cell::RefCell;
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    Warning,
    Note,
    Detail,
}

pub type Listener = Arc<dyn Fn(Level, String) + Send + Sync>;

thread_local! {
    static LISTENER: RefCell<Option<Listener>> = const { RefCell::new(None) };
}

/// Holds until this thread ends. A thread that it starts needs a call of its own.
pub fn listen(listener: Listener) {
    LISTENER.set(Some(listener));
}

pub fn warn(message: impl Into<String>) {
    send(Level::Warning, message.into());
}

pub fn note(message: impl Into<String>) {
    send(Level::Note, message.into());
}

pub fn detail(message: impl Into<String>) {
    send(Level::Detail, message.into());
}

fn send(level: Level, message: String) {
    if let Some(listener) = LISTENER.with_borrow(Clone::clone) {
        listener(level, message);
    }
}

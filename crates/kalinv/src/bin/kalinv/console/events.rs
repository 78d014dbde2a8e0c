//! A calibration's events as log lines and a progress bar, with signals to stop it.

use std::sync::atomic::{AtomicUsize, Ordering};

use kalinv::{Calibration, Event};
use kalinv_engine::calibration::{Control, Switch};
use kalinv_engine::error::Result;
use kalinv_engine::event::Observer;
use kalinv_exec::Stop;

use super::exit::Exit;
use super::print::print;
use super::{progress_bar, signals};

/// Past this many in a batch, failures are only counted, so that one bug does not flood the log.
const LOGGED_FAILURES: usize = 20;

/// Runs a calibration as any user of the library would, and prints its answer.
pub fn calibrate(calibration: Calibration) -> std::result::Result<(), Exit> {
    let canceller = calibration.canceller();
    signals::watch(move |order| match order {
        Stop::Cancel => canceller.cancel(),
        Stop::Leave => canceller.suspend(),
        _ => canceller.kill(),
    })?;
    let outcome = calibration.run_with(show);
    progress_bar::clear();
    Ok(print(&outcome?.to_string())?)
}

/// For other work that runs the model.
pub fn supervise<T>(work: impl FnOnce(Control) -> Result<T>) -> Result<T> {
    let control = control();
    let switch = control.switch.clone();
    signals::watch(move |order| switch.stop(order))?;
    let outcome = work(control);
    progress_bar::clear();
    outcome
}

/// For work that starts no model, which any signal may end at once.
pub fn control() -> Control {
    Control::new(observer(), Switch::default())
}

pub fn observer() -> Observer {
    Observer::new(show)
}

fn show(event: Event) {
    static FAILURES: AtomicUsize = AtomicUsize::new(0);
    match event {
        Event::Progress { .. } => progress_bar::show(&event),
        Event::BatchStarted { .. } => {
            FAILURES.store(0, Ordering::Relaxed);
            tracing::debug!("{event}");
        }
        Event::AttemptFailed { .. } => match FAILURES.fetch_add(1, Ordering::Relaxed) {
            ..LOGGED_FAILURES => tracing::warn!("{event}"),
            LOGGED_FAILURES => tracing::warn!(
                "further failures in this batch are only counted; `kalinv report` lists them"
            ),
            _ => {}
        },
        Event::OutOfTime { killing: true, .. } => signals::exit_shortly(),
        Event::Warning(_) => tracing::warn!("{event}"),
        Event::Decision { .. } | Event::Detail(_) => tracing::debug!("{event}"),
        _ => tracing::info!("{event}"),
    }
}

//! The progress bar, when standard error is a terminal.

use std::sync::OnceLock;

use indicatif::{ProgressBar, ProgressStyle};
use kalinv::Event;
use kalinv_engine::output::number;

static BAR: OnceLock<ProgressBar> = OnceLock::new();

pub(super) fn enable() {
    // An empty style draws nothing until there is something to show.
    BAR.get_or_init(|| ProgressBar::no_length().with_style(style("")));
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template)
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .progress_chars("=> ")
}

pub fn show(event: &Event) {
    let Some(bar) = BAR.get().filter(|bar| !bar.is_finished()) else { return };
    let Event::Progress { iteration, queued, running, finished, failed, time_left, .. } = *event
    else {
        return;
    };
    let done = finished + failed;
    let failed = if failed > 0 { format!(", {failed} failed") } else { String::new() };
    let left =
        time_left.map_or_else(String::new, |time| format!(", about {} left", number::time(time)));
    bar.set_style(style("{prefix} [{bar:20}] {pos}/{len} runs{wide_msg}"));
    bar.update(|state| {
        state.set_len((done + running + queued) as u64);
        state.set_pos(done as u64);
    });
    bar.set_prefix(format!("iteration {iteration}"));
    bar.set_message(format!(", {running} running{failed}{left}"));
}

/// Removes the bar for good.
pub fn clear() {
    if let Some(bar) = BAR.get() {
        bar.finish_and_clear();
    }
}

pub(super) fn suspend(write: impl FnOnce()) {
    match BAR.get().filter(|bar| !bar.is_finished() && bar.length().is_some()) {
        Some(bar) => bar.suspend(write),
        None => write(),
    }
}

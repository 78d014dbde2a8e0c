//! The progress bar, when standard error is a terminal.

use std::sync::OnceLock;

use indicatif::{ProgressBar, ProgressStyle};
use kalinv_engine::calibration::ActivityReport;
use kalinv_engine::output::number;

static BAR: OnceLock<ProgressBar> = OnceLock::new();

pub(super) fn enable() {
    kalinv_engine::calibration::DISPLAY.get_or_init(|| |report| report.map_or_else(clear, show));
    // An empty style draws nothing until there is something to show.
    BAR.get_or_init(|| ProgressBar::no_length().with_style(style("")));
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template)
        .unwrap_or_else(|_| ProgressStyle::default_bar())
        .progress_chars("=> ")
}

pub fn show(report: &ActivityReport) {
    let Some(bar) = BAR.get().filter(|bar| !bar.is_finished() && report.iteration > 0) else {
        return;
    };
    let (done, running) = (report.finished + report.failed, report.running.len());
    let failed =
        if report.failed > 0 { format!(", {} failed", report.failed) } else { String::new() };
    let left = report
        .time_left()
        .map_or_else(String::new, |time| format!(", about {} left", number::time(time)));
    bar.set_style(style("{prefix} [{bar:20}] {pos}/{len} runs{wide_msg}"));
    bar.update(|state| {
        state.set_len((done + running + report.queued) as u64);
        state.set_pos(done as u64);
    });
    bar.set_prefix(format!("iteration {}", report.iteration));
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

//! Values by index with their intervals, drawn so that three or a million of them can be read.

use super::chart::Chart;

/// Up to this many values are drawn one by one; more are joined by a line.
const FEW: usize = 40;
/// More than this many are drawn as the range within each of this many bins.
const BINS: usize = 400;

/// (x, low, high).
pub type Span = (f64, f64, f64);

/// The spans themselves, or the envelope of each bin of them.
pub fn envelope(spans: impl ExactSizeIterator<Item = Span>) -> Vec<Span> {
    let per_bin = spans.len().div_ceil(BINS).max(1);
    let mut bins: Vec<Span> = Vec::new();
    for (index, (x, low, high)) in spans.enumerate() {
        match bins.last_mut().filter(|_| index % per_bin > 0) {
            Some(bin) => {
                *bin = (
                    bin.0 + (x - bin.0) / (index % per_bin + 1) as f64,
                    bin.1.min(low),
                    bin.2.max(high),
                )
            }
            None => bins.push((x, low, high)),
        }
    }
    bins
}

pub fn extent(spans: &[Span]) -> impl Iterator<Item = f64> + Clone {
    spans.iter().flat_map(|span| [span.1, span.2])
}

/// Draws intervals that came from `envelope`.
pub fn intervals(chart: &mut Chart, class: &str, spans: &[Span]) {
    if spans.len() <= FEW {
        chart.bars(&format!("interval {class}"), spans);
    } else {
        chart.band(class, spans);
    }
}

/// Draws values that came from `envelope`, joined by a line if they are many and `joined`.
pub fn values(chart: &mut Chart, class: &str, spans: &[Span], joined: bool) {
    if joined && spans.len() > FEW {
        chart.line(class, spans.iter().flat_map(|&(x, low, high)| [(x, low), (x, high)]));
    } else if spans.iter().any(|span| span.1 < span.2) {
        chart.bars(&format!("line range {class}"), spans);
    } else {
        let size = if spans.len() > FEW { "fine" } else { "" };
        chart.dots(&format!("{class} {size}"), spans.iter().map(|span| (span.0, span.1)));
    }
}

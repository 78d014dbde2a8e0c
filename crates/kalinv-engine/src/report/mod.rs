//! report.html: one page with inline SVG, no script and no network.
//!
//! Charts are drawn by a small module of our own, since their colours must come from the page's
//! style sheet to follow light, dark and print.

mod axis;
mod chart;
mod correlations;
mod densities;
mod fit;
mod forecasts;
mod html;
mod page;
mod progress;
mod series;
mod timeline;
mod values;

pub use page::{Subject, write};

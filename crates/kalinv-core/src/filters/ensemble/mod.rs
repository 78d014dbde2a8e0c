//! The filters that carry an ensemble: `eki`, `eaki` and `etki`.

mod control;
mod failures;
mod initial;
mod localized;
mod members;
mod predict;
mod regression;
mod state;
mod taper;
mod update;

pub(crate) use failures::{redraw_failed, survivors};
pub(crate) use initial::initial_ensemble;
pub(super) use state::Ensemble;
pub(crate) use state::member_count;

//! One batch, from picking up its jobs to settling its last run.

mod settle;
mod state;
mod submit;

pub(super) use state::Batch;

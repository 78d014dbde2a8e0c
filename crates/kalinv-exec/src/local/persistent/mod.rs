//! Models that stay alive, and answer a line for each line of request.

mod capture;
mod deadlock;
mod line;
mod output;
mod pool;
mod worker;

pub(super) use pool::Pool;
pub(super) use worker::Worker;

//! From a config to a posterior, through the binary and real processes.

mod answers;
mod carrying_on;
mod changed_model;
mod config;
mod crashes;
mod experiments;
mod failures;
mod forecasts;
mod predict;
mod requests;
mod resume;
mod slips;
mod stopping;

//! A calibration from its config to its result: config, coordinator, store and report.
//!
//! This crate is a part of `kalinv`, and its interface may change in any release.

mod background;
pub mod calibration;
pub mod config;
mod durable;
pub mod error;
pub mod event;
pub mod import;
pub mod output;
pub mod report;
pub mod store;

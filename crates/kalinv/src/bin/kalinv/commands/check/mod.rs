//! `kalinv check`: one run of each model, and what it says about the wrapping and the cost.

mod command;
mod comparison;
mod cost;
mod files;
mod folder;
mod hints;
mod report;

pub use command::{Arguments, execute};

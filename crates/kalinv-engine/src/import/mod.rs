//! Writes the config for a case of PEST or PEST++.

mod case;
mod command;
mod copies;
mod draft;
mod grouping;
mod interface;
mod model;
mod notes;
mod observations;
mod options;
mod parameters;
mod priors;

pub use case::{Imported, pest};

//! The filters through the crate's public interface.

mod failures;
mod invariance;
mod linear;
mod many_outputs;
mod options;
mod published;
mod slides;
mod stopping;
mod support;

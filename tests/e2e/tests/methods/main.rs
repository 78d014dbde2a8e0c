//! Each method through the binary, and the papers' experiments.

mod filters;
mod paper_examples;
mod safeguard;
mod samplers;
mod starts;

//! The ways to run a model without Slurm, and the supervision of its processes.

mod adapters;
mod ask_tell;
mod gpus;
mod library;
#[cfg(target_os = "linux")]
#[path = "../live/mod.rs"]
mod live;
mod persistent;
mod processes;
mod umbridge;
mod wrapped_examples;

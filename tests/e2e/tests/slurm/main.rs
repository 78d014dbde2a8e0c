//! The Slurm executor: against a real Slurm (`.ci/slurm`), and against stand-in commands for the
//! faults that a real one cannot be made to show.

mod allocation;
mod customs;
mod faults;
mod jobs;
#[path = "../live/mod.rs"]
mod live;
mod mpi;
mod resume;
mod site;
mod steps;

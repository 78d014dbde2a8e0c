//! The Slurm executor: against a real Slurm (`.ci/slurm`), and against stand-in commands for the
//! faults that a real one cannot be made to show.

mod allocation;
mod faults;
mod jobs;
mod resume;
mod site;

//! Ensembles whose members move by their own statistics, with no Metropolis test: `eks` and `cbs`.

mod cbs;
mod eks;
mod run;

pub(super) use run::Swarm;

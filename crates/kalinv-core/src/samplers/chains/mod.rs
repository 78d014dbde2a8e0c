//! Markov chains run side by side: `rwm`, `pcn` and `stretch`.

mod proposal;
mod run;

pub(super) use run::Chains;

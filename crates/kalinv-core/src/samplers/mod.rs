//! The samplers, and the polynomial chaos filter.

mod chains;
mod cloud;
mod history;
mod mixing;
mod options;
mod pce;
mod sampler;
mod smc;
mod swarm;
mod target;
mod tempering;
#[cfg(test)]
mod tests;
mod uks;
mod walkers;

pub(crate) use sampler::Sampler;

//! The initial vorticity of a periodic flow, FLAT 4.4 and UKI 5.7.

mod experiment;
mod flow;
mod fourier;

pub use experiment::NavierStokes;

//! A closure for the fast variables of the two-scale Lorenz 96 system, UKI 5.9.

mod experiment;
mod systems;

pub use experiment::Lorenz96;

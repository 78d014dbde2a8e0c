//! Flaws in an elastic arch, UKI 5.6.

mod experiment;
mod mesh;
mod plate;

pub use experiment::Damage;

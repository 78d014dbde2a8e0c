//! Darcy flow in a square, BKI 4.5 and UKI 5.5.

mod experiment;
mod field;
mod flow;

pub use experiment::Darcy;

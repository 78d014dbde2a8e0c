//! The compiled forward models of kalinv's examples.
//!
//! Each is an [`Experiment`], and [`main`] makes an executable of it.

mod cli;
mod damage;
mod darcy;
mod darcy_1d;
mod experiment;
mod lorenz63;
mod lorenz96;
mod navier_stokes;
mod runge_kutta;
mod score;
mod sparse;
mod synthetic;

pub use cli::main;
pub use damage::Damage;
pub use darcy::Darcy;
pub use darcy_1d::Darcy1d;
pub use experiment::Experiment;
pub use lorenz63::Lorenz63;
pub use lorenz96::Lorenz96;
pub use navier_stokes::NavierStokes;

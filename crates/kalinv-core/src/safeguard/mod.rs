//! The default method: unscented Kalman inversion with step control. See docs/safeguard.md.
//!
//! An iteration runs the model on a cloud of sigma points (`runs`), reads slopes, bends and noise
//! from them (`reading`), and updates the Gaussian (`update`) by a time step (`pace`). A move of
//! the mean that leaves the cloud is checked against the model (`search`), and damped if need be
//! (`path`), by as much as earlier steps advise (`caution`).
//! The next cloud is as wide as the bends and the noise call for (`cloud`).

mod caution;
mod cloud;
mod objective;
mod origin;
mod pace;
mod path;
mod reading;
mod runs;
mod safeguarded;
mod search;
mod slopes;
mod update;

pub(crate) use safeguarded::Safeguarded;

//! The Kalman analysis that every filter shares, in square-root form.
//!
//! A filter writes its predicted Gaussian as mean + Z c with c ~ N(0, I), and its whitened
//! residual as r + Y c. The analysis is then the least-squares problem
//! min |c|² + weight |r + Y c|². The coordinates c have no units, so neither has anything here.

mod analysis;
mod evidence;
mod gain;
#[cfg(test)]
mod tests;

pub(crate) use analysis::Analysis;
pub(crate) use evidence::Evidence;
pub(crate) use gain::{Gain, Mixing};

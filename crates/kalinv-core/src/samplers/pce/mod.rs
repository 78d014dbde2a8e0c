//! The polynomial chaos Kalman filter, PCE 3.2.2.

mod filter;
mod quadrature;

pub(super) use filter::Pce;

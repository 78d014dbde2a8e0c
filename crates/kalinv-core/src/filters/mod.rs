//! The Kalman filters, each of which runs under each dynamical system.

mod dynamics;
mod ensemble;
mod filter;
mod gaussian;
mod options;
mod prior_rows;
mod progress;
mod quadrature;
mod repair;
mod retreat;
mod stencil;
mod survey;

pub(crate) use ensemble::{initial_ensemble, redraw_failed, survivors};
pub(crate) use filter::Filter;
pub(crate) use gaussian::Gaussian;
pub(crate) use options::{check_options, is_ensemble};
pub(crate) use prior_rows::prior_evidence;
pub(crate) use repair::Repair;
pub(crate) use retreat::Retreat;
pub(crate) use stencil::Stencil;
pub(crate) use survey::Survey;

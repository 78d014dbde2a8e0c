//! The default method, through the public interface.

mod carrying_on;
mod collapse;
mod driver;
mod failures;
mod fidelity;
mod linear;
mod noisy;
mod nonlinear;
mod rough_models;
mod rounds;
mod starts;
#[expect(dead_code, reason = "shared with the tests of the filters, which use the rest")]
#[path = "../filters/support.rs"]
mod support;
mod sweep;
mod wide_priors;

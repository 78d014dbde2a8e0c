//! The default method, through the public interface.

mod driver;
mod failures;
mod fidelity;
mod linear;
mod noisy;
mod nonlinear;
#[expect(dead_code, reason = "shared with the tests of the filters, which use the rest")]
#[path = "../filters/support.rs"]
mod support;

//! Tests an estimate against the real model by adaptive importance sampling, and corrects it.
//!
//! Everything here works in *standard* coordinates, where the estimate is N(0, I).

mod draws;
mod explore;
mod refit;
mod student;
#[cfg(test)]
mod tests;
mod verdict;
mod verifier;
mod weights;

pub use verdict::{Verdict, Verification};
pub use verifier::Verifier;

//! Tests an estimate against the real model, and corrects it.
//!
//! In up to some tens of dimensions, `emulation` learns the model around each mode, and samples the
//! posterior that follows. In more, `importance` weighs the real runs themselves. Either hands its
//! samples to the `verdict`.

mod accuracy;
mod conclusion;
mod draws;
mod elsewhere;
mod emulation;
mod explore;
mod features;
mod frame;
mod importance;
mod outcome;
mod particles;
mod plan;
mod refit;
mod region;
mod runs;
mod scouts;
mod shape;
mod student;
mod verdict;
mod verifier;
mod weights;

pub use outcome::{BetterFit, Obstacle, Verdict, Verification};
pub use runs::EarlierRun;
pub use verifier::Verifier;

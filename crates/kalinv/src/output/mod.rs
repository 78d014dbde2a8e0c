//! The answer as users and their programs read it.

pub mod npy;
pub mod number;
mod result;
mod summary;
pub mod table;

pub use result::{CalibrationResult, Status};
pub use summary::summary;

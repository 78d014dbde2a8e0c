//! The files of PEST and PEST++: control files, instruction files and covariances.

mod control;
mod covariance;
mod instructions;
mod matrix;
mod place;

pub use control::{Control, Equation, FilePair, Observation, Parameter, Setting, Term, Transform};
pub use covariance::Covariance;
pub use instructions::Instructions;
pub use place::{Line, Place, read_lines};

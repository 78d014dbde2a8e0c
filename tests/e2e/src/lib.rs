//! What the end-to-end tests share: the binaries, scratch projects, and exact answers.

mod binaries;
mod linear;
mod project;
mod result;

pub use binaries::{binary, format_1_kalinv, kalinv, python, repository};
pub use linear::Linear;
pub use project::{Ended, Project, model_table, wait_until};
pub use result::{Gaussian, numbers};

//! Control files, of the classic form and of PEST++'s form with keywords and external tables.

mod equations;
mod observations;
mod parameters;
mod read;
mod rows;
mod sections;
mod settings;

pub use equations::{Equation, Term};
pub use observations::Observation;
pub use parameters::{Parameter, Transform};
pub use read::{Control, FilePair};
pub use settings::Setting;

//! The `[parameters.NAME]` tables.

mod field;
mod keys;
mod layout;
mod prior;
mod table;

pub use keys::ParameterConfig;
pub use layout::Layout;
pub use table::resolve;
#[allow(unused_imports, reason = "for the tables of noise values")]
pub use table::scalar_prior;

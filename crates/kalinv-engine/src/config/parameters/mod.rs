//! The `[parameters.NAME]` tables.

mod derived;
mod expression;
mod field;
mod formula;
mod keys;
mod layout;
mod names;
mod prior;
mod resolve;
mod syntax;
mod table;
mod tape;

pub use derived::Derived;
pub use keys::ParameterConfig;
pub use layout::Layout;
pub use resolve::resolve;
pub use table::{fixed_value, scalar_prior};

//! Instruction files, which lead a cursor through a model's output to each number.

mod cursor;
mod script;

pub use script::Instructions;

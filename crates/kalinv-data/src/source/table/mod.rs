//! Delimited and aligned text: columns under a header, or plain numbers.

mod body;
mod header;
mod named;
mod plain;
mod rows;
mod sniff;
mod survey;

pub use named::read_named;
pub use plain::read_plain;
pub use rows::Delimiter;

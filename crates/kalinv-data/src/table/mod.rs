//! Delimited and aligned text: columns under a header, or plain numbers.
//!
//! One rule holds throughout. A file's tables are found first, whatever column is asked for, and
//! every line is accounted for: it is a header, a row, or something that cannot be a row. Where
//! two readings remain, the error names both and the option that settles it.

mod body;
mod boundary;
mod candidate;
mod dialect;
mod heading;
mod labelled;
mod lines;
mod names;
mod numbered;
mod plain;
mod row;
mod row_names;
mod scan;
mod select;
mod shape;
mod sheet;
mod skipped;
mod sniff;
mod split;
mod vocabulary;

pub use dialect::{BlankRows, Dialect, Header};
pub use labelled::{read_labelled, read_words};
pub use plain::read_plain;
pub use select::Query;
pub use sheet::Sheet;
pub use split::Delimiter;

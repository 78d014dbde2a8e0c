//! Sources: a file, and what selects numbers from it. One module reads each format.

mod calendar;
mod cells;
mod dates;
mod index;
mod keys;
mod netcdf;
mod npy;
mod numbers;
mod options;
mod pattern;
mod pointer;
mod read;
mod table;

pub use keys::Keys;
pub use numbers::Numbers;
pub use options::{BlankRows, DateOrder, Decimal, FileSource};

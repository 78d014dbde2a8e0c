//! Sources: a file, and what selects numbers from it. One module reads each format.

mod companion;
mod files;
mod instructed;
mod matrix;
mod npy;
mod options;
mod pattern;
mod pointer;
mod read;
mod sentinel;
mod workbook;
mod written;

pub use files::Files;
pub use instructed::Selection;
pub use options::FileSource;
pub use read::Purpose;

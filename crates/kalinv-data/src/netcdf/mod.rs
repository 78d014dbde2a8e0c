//! Variables of NetCDF files, classic and NetCDF-4, and of plain HDF5.

mod attributes;
mod axes;
mod dataset;
mod selection;
mod storage;
mod values;

pub use dataset::{Dataset, recognizes};
pub use selection::Query;

//! Writes a matrix as a NumPy file.

use std::io::{self, Write};

use npyz::WriterBuilder;

/// `values` go row by row, and must fill the shape.
pub fn write(
    writer: &mut dyn Write,
    shape: [usize; 2],
    values: impl IntoIterator<Item = f64>,
) -> io::Result<()> {
    let mut file = npyz::WriteOptions::new()
        .default_dtype()
        .shape(&shape.map(|size| size as u64))
        .writer(writer)
        .begin_nd()?;
    file.extend(values)?;
    file.finish()
}

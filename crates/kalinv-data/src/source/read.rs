//! Chooses the reader for a source by its selector and the file's first bytes.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;

use super::numbers::Reading;
use super::{FileSource, Numbers, index, netcdf, npy, pattern, pointer, table};
use crate::error::{Error, Problem};
use crate::file::Input;
use crate::limits::TEXT_BYTES;
use crate::text;

impl FileSource {
    /// Reads it; a relative path starts at `base`.
    pub fn read(&self, base: &Path) -> Result<Numbers, Error> {
        self.read_strictly(base, |input, path| self.read_input(input, path))
    }

    /// Reads these columns of a table that has a header, as rows × names.
    pub fn read_columns(&self, base: &Path, names: &[String]) -> Result<Numbers, Error> {
        self.read_strictly(base, |input, _| {
            self.refine(table::read_named(&input.all(TEXT_BYTES, "a table")?, self, names)?)
        })
    }

    fn read_strictly(
        &self,
        base: &Path,
        read: impl FnOnce(&Input, &Path) -> Result<Reading, Problem>,
    ) -> Result<Numbers, Error> {
        self.validate()?;
        let path = base.join(&self.file);
        let reading = Input::open(&path).and_then(|input| read(&input, &path));
        reading.and_then(Reading::strict).map_err(|problem| problem.in_file(&path))
    }

    pub(crate) fn read_input(&self, input: &Input, path: &Path) -> Result<Reading, Problem> {
        let selects_text = self.column.is_some() || self.pointer.is_some() || self.regex.is_some();
        if npy::recognizes(&input.head) {
            if selects_text || self.variable.is_some() {
                return Err("is a .npy file, from which only `index` selects".into());
            }
            return guarded(|| npy::read(input)).and_then(|reading| self.refine(reading));
        }
        if self.variable.is_some() || netcdf::recognizes(&input.head) {
            return guarded(|| netcdf::read(path, self)).map(|reading| self.mask(reading));
        }
        if let Some(regex) = &self.regex {
            return self.refine(pattern::read(input, regex, self)?);
        }
        let bytes = input.all(TEXT_BYTES, "a table or JSON source")?;
        if let Some(column) = &self.column {
            let mut reading = table::read_named(&bytes, self, std::slice::from_ref(column))?;
            reading.numbers.shape.truncate(1);
            return self.refine(reading);
        }
        let text = text::decode(&bytes, self.code_page()?)?;
        self.refine(match &self.pointer {
            Some(pointer) => pointer::read(&text, pointer)?,
            None if pointer::recognizes(&text) => pointer::read(&text, "")?,
            None => table::read_plain(&text, self)?,
        })
    }

    /// Applies `index` and `missing`.
    fn refine(&self, reading: Reading) -> Result<Reading, Problem> {
        Ok(self.mask(match &self.index {
            Some(ranges) => index::select(&reading, ranges)?,
            None => reading,
        }))
    }

    fn mask(&self, mut reading: Reading) -> Reading {
        for &sentinel in self.missing.iter().flatten() {
            // A file of single precision holds the sentinel rounded.
            let rounded = f64::from(sentinel as f32);
            let values = reading.numbers.values.iter_mut();
            values.filter(|x| **x == sentinel || **x == rounded).for_each(|x| *x = f64::NAN);
        }
        reading
    }
}

/// A damaged file must not bring a calibration down through a fault in a format's library.
fn guarded(read: impl FnOnce() -> Result<Reading, Problem>) -> Result<Reading, Problem> {
    catch_unwind(AssertUnwindSafe(read)).unwrap_or_else(|_| Err("is damaged".into()))
}

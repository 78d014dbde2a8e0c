//! What each table of the config is resolved with: its sources, and errors at its keys.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt::Display;
use std::path::Path;

use kalinv_data::Numbers;
use nalgebra::DMatrix;

use super::definition::describe_numbers;
use super::document::Document;
use super::key::Key;
use super::source::Source;
use crate::error::{Error, Result};

pub struct Loader<'a> {
    document: &'a Document<'a>,
    /// The config's folder, as an absolute path.
    pub base: &'a Path,
    /// A digest of every source that was read, so that an edited file is noticed on resume.
    contents: RefCell<HashMap<Key, String>>,
}

impl<'a> Loader<'a> {
    pub fn new(document: &'a Document<'a>, base: &'a Path) -> Self {
        Self { document, base, contents: RefCell::default() }
    }

    /// An error that points at `key`. The message says what to write.
    pub fn error(&self, key: &Key, message: impl Display) -> Error {
        self.document.error(key, message)
    }

    /// An error of the mathematics, at the key of `table` that it names.
    pub fn refusal(&self, table: &Key, error: kalinv_core::Error) -> Error {
        match error {
            kalinv_core::Error::Invalid { key, message, .. } => {
                self.error(&table.join(key), message)
            }
            other => self.error(table, other),
        }
    }

    /// Reads a source. Missing values are NaN.
    pub fn numbers(&self, key: &Key, source: &Source) -> Result<Numbers> {
        let numbers = source
            .inline()
            .or_else(|file| file.read(self.base))
            .map_err(|error| self.error(key, error))?;
        self.note(key, &numbers);
        Ok(numbers)
    }

    /// Makes numbers that were read some other way a part of the calibration's definition.
    pub fn note(&self, key: &Key, numbers: &Numbers) {
        self.contents.borrow_mut().insert(key.clone(), describe_numbers(numbers));
    }

    /// Reads a source of rows. A plain list is one column.
    pub fn matrix(&self, key: &Key, source: &Source) -> Result<DMatrix<f64>> {
        let Numbers { values, shape, .. } = self.numbers(key, source)?;
        let rows = shape.first().copied().unwrap_or(1);
        if values.is_empty() {
            return Err(self.error(key, "holds no numbers"));
        }
        Ok(DMatrix::from_row_slice(rows, values.len() / rows, &values))
    }

    pub fn into_contents(self) -> HashMap<Key, String> {
        self.contents.into_inner()
    }
}

//! Files to numbers and back: sources, a model's answer, and templates.
//!
//! This crate is a part of the `kalinv` command, and its interface may change in any release.
#![allow(unused_variables)]

use std::path::{Path, PathBuf};

/// Names the file, the place in it, and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// A file, and what selects numbers from it.
#[derive(Clone, Debug, Default, serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct FileSource {
    /// The file to read.
    pub file: PathBuf,
    /// The column of a table, by its header.
    pub column: Option<String>,
    /// The variable of a NetCDF file.
    pub variable: Option<String>,
    /// A JSON pointer, as `/results/0/flow`.
    pub pointer: Option<String>,
    /// A regular expression: the first group of every match is a number.
    pub regex: Option<String>,
    /// The column that matches output rows to observation rows.
    pub key: Option<String>,
}

impl FileSource {
    /// Refuses selectors that contradict each other, or a bad regex, without opening the file.
    pub fn validate(&self) -> Result<(), Error> {
        todo!()
    }
    /// Reads it; a relative path starts at `base`.
    pub fn read(&self, base: &Path) -> Result<Numbers, Error> {
        todo!()
    }
    /// Reads these columns of a table that has a header, as rows × names.
    pub fn read_columns(&self, base: &Path, names: &[String]) -> Result<Numbers, Error> {
        todo!()
    }
}

/// The key of each row of a table.
#[derive(Clone, Debug)]
pub struct Keys {}

impl Keys {
    /// Each key in one canonical spelling.
    pub fn canonical(&self) -> Vec<String> {
        todo!()
    }
}

/// What a source held.
#[derive(Clone, Debug, Default)]
pub struct Numbers {
    /// Row by row. A missing value is NaN.
    pub values: Vec<f64>,
    /// Empty for a single number, `[rows, columns]` for a table.
    pub shape: Vec<usize>,
    /// Present when the source has a `key`.
    pub keys: Option<Keys>,
}

/// Decodes a text file such as the config, whatever its encoding, with `\n` line ends.
pub fn decode_text(bytes: &[u8], file: &Path) -> Result<String, Error> {
    todo!()
}

/// The candidate that `name` was most likely meant to be.
pub fn nearest<'a>(name: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    todo!()
}

/// One output that every run must give.
#[derive(Clone, Debug)]
pub struct Wanted {
    pub name: String,
    /// For each value, whether it is observed. Where it is not, the output may be anything.
    pub observed: Vec<bool>,
    /// Where the model writes it, if not in its JSON answer.
    pub source: Option<FileSource>,
    /// The observation's row keys, when output rows are matched by them.
    pub keys: Option<Keys>,
}

/// What a run gave.
#[derive(Debug)]
pub struct Answer {
    /// Every wanted output in turn. A value that is not observed is 0.
    pub outputs: Vec<f64>,
    /// Row by row: one row an output, one column a calibrated value.
    pub jacobian: Option<Vec<f64>>,
}

/// Why a run's folder holds no usable answer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// Nothing was written.
    NoAnswer,
    /// What was written cannot be parsed, or is too large.
    Unreadable,
    /// The model answered `{"error": ...}`.
    Reported,
    /// An output is absent or has the wrong length.
    WrongShape,
    /// An observed output is not a finite number.
    NotFinite,
}

/// A fault, in words that are enough to fix it.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct AnswerError {
    pub fault: Fault,
    pub message: String,
}

/// Reads the wanted outputs from a run's folder. `jacobian`, if one is wanted, lists the
/// calibrated parameters' names and sizes.
pub fn read_answer(
    folder: &Path,
    wanted: &[Wanted],
    jacobian: Option<&[(String, usize)]>,
) -> Result<Answer, AnswerError> {
    todo!()
}

/// A minijinja or PEST template.
#[derive(Debug)]
pub struct Template {}

impl Template {
    /// Loads it, and renders it for `sample`, so that an unknown name is an error before any run.
    pub fn load(file: &Path, sample: &kalinv_protocol::Request) -> Result<Self, Error> {
        todo!()
    }
    /// The file for one run.
    pub fn render(&self, request: &kalinv_protocol::Request) -> Result<Vec<u8>, Error> {
        todo!()
    }
}

//! What is asked of a run, and what comes back.

use std::path::Path;

use super::Surplus;
use crate::error::Problem;
use crate::keys::{Axes, Keys};
use crate::source::FileSource;

/// One output that every run must give.
#[derive(Clone, Debug, Default)]
pub struct Wanted {
    pub name: String,
    /// For each value, whether it is observed. Where it is not, the output may be anything.
    pub observed: Vec<bool>,
    /// Where the model writes it, if not in its JSON answer.
    pub source: Option<FileSource>,
    /// The observation's row keys, when output rows are matched by them.
    pub keys: Option<Keys>,
    /// The observation's axes, with which those of the output must agree.
    pub axes: Axes,
}

impl Wanted {
    /// Whether its observation is one number, and not a list of one.
    pub fn is_scalar(&self) -> bool {
        self.observed.len() == 1 && self.keys.is_none() && self.axes.is_unknown()
    }

    /// The same as the first release read it: by position, unless a table or a `key` has keys.
    #[must_use]
    pub fn lenient(&self) -> Self {
        let source = self.source.clone().map(FileSource::lenient);
        let is_keyed = source.as_ref().is_some_and(|source| source.has_key() || source.is_column());
        let keys = self.keys.clone().filter(|_| is_keyed);
        Self { source, keys, axes: Axes::default(), ..self.clone() }
    }
}

/// What a run gave.
#[derive(Debug)]
pub struct Answer {
    /// Every wanted output in turn. Where nothing is observed, NaN unless the model gave a number.
    pub outputs: Vec<f64>,
    /// Row by row: one row an output, one column a calibrated value.
    pub jacobian: Option<Vec<f64>>,
    pub surplus: Surplus,
    /// What may be wrong in how the outputs' files were read or paired.
    pub warnings: Vec<String>,
}

impl Answer {
    pub(super) fn blank(rows: usize, entries: Option<usize>) -> Self {
        let jacobian = entries.map(|count| vec![0.0; count]);
        Self {
            outputs: vec![f64::NAN; rows],
            jacobian,
            surplus: Surplus::default(),
            warnings: Vec::new(),
        }
    }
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
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct AnswerError {
    pub fault: Fault,
    pub message: String,
}

impl Fault {
    pub(super) fn because(self, message: impl ToString) -> AnswerError {
        AnswerError { fault: self, message: message.to_string() }
    }

    /// `file` is relative to the run's folder, which the caller names.
    pub(super) fn in_file(self, file: impl AsRef<Path>, cause: impl Into<Problem>) -> AnswerError {
        self.because(cause.into().in_file(file.as_ref()))
    }
}

//! The error of every reader.

use std::fmt::Display;
use std::path::Path;

/// Names the file, the place in it, and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

/// What a reader found wrong. Its caller knows the file's name.
#[derive(Clone, Debug)]
pub(crate) struct Problem {
    line: Option<usize>,
    cause: String,
}

impl Problem {
    pub fn at(line: usize, cause: impl Into<String>) -> Self {
        Self { line: Some(line), cause: cause.into() }
    }

    /// For text whose line in the file is not known.
    pub fn unplaced(self) -> Self {
        self.cause.into()
    }

    /// In a part of the file, such as a sheet.
    pub fn within(self, part: &str) -> Self {
        Self { cause: format!("in {part}, {}", self.cause), ..self }
    }

    /// With a further sentence.
    pub fn and(self, sentence: &str) -> Self {
        let stop = if self.cause.ends_with('?') { "" } else { "." };
        Self { cause: format!("{}{stop} {sentence}", self.cause), ..self }
    }

    pub fn in_file(self, file: &Path) -> Error {
        let Self { line, cause } = self;
        Error(match line {
            Some(line) => format!("{}, line {line}: {cause}", file.display()),
            None => format!("{}: {cause}", file.display()),
        })
    }
}

impl Display for Problem {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.cause)
    }
}

impl From<String> for Problem {
    fn from(cause: String) -> Self {
        Self { line: None, cause }
    }
}

impl From<&str> for Problem {
    fn from(cause: &str) -> Self {
        cause.to_owned().into()
    }
}

impl From<std::io::Error> for Problem {
    fn from(error: std::io::Error) -> Self {
        format!("cannot be read: {error}").into()
    }
}

/// A file's text in backticks, short and with no control characters to upset a terminal.
pub(crate) fn quote(text: &str) -> String {
    format!("`{}`", excerpt(text, 80))
}

pub(crate) fn excerpt(text: &str, most: usize) -> String {
    let printable = |c: char| if c.is_control() && c != '\n' { ' ' } else { c };
    let mut shown: String = text.chars().take(most).map(printable).collect();
    if text.chars().nth(most).is_some() {
        shown.push_str("...");
    }
    shown
}

/// As "1 value" or "3 values".
pub(crate) fn counted(count: usize, noun: impl Display) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

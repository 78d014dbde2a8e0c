//! The lines of a PEST file, each of which knows where it stands.

use std::fmt;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use crate::error::{Error, Problem, quote};
use crate::file::Input;
use crate::limits::TEXT_BYTES;
use crate::{number, text};

/// A line of a file, from 1.
#[derive(Clone, Debug)]
pub struct Place {
    pub file: Rc<Path>,
    pub line: usize,
}

#[derive(Clone, Debug)]
pub struct Line {
    pub place: Place,
    /// Without the blanks at its ends.
    pub text: String,
}

impl Place {
    pub fn error(&self, cause: impl Into<String>) -> Error {
        Problem::at(self.line, cause).in_file(&self.file)
    }

    /// Reads `text`, which stands here for `what`.
    pub fn number(&self, what: &str, text: &str) -> Result<f64, Error> {
        plain_number(text).filter(|value| value.is_finite()).ok_or_else(|| {
            let found = if text.is_empty() { "empty".into() } else { quote(text) };
            self.error(format!("{what} is {found}; write a number such as 1.5 or 2e-3"))
        })
    }

    pub fn count(&self, what: &str, text: &str) -> Result<usize, Error> {
        text.parse().map_err(|_| {
            self.error(format!("{what} is {}; write a whole number of 0 or more", quote(text)))
        })
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}, line {}", self.file.display(), self.line)
    }
}

impl Line {
    /// Its words, up to one that starts a comment.
    pub fn words(&self) -> Result<Vec<String>, Error> {
        let (mut words, mut rest) = (Vec::new(), self.text.as_str());
        while !rest.is_empty() && !rest.starts_with('#') {
            let (word, after) = match rest.chars().next().filter(|mark| "\"'".contains(*mark)) {
                Some(mark) => rest[1..].split_once(mark).ok_or_else(|| {
                    self.place.error(format!("the quote {mark} is not closed; add its partner"))
                })?,
                None => rest.split_once(char::is_whitespace).unwrap_or((rest, "")),
            };
            words.push(word.to_owned());
            rest = after.trim_start();
        }
        Ok(words)
    }
}

/// The lines that are neither blank nor comments.
pub fn read_lines(file: &Path) -> Result<Vec<Line>, Error> {
    let read = || -> Result<String, Problem> {
        let input = Input::open(file)?;
        Ok(text::decode(&input.all(TEXT_BYTES, "a PEST file")?, None)?.into_owned())
    };
    let (text, file) = (read().map_err(|problem| problem.in_file(file))?, Rc::from(file));
    let lines = (1..).zip(text.lines().map(str::trim));
    let kept = lines.filter(|(_, text)| !text.is_empty() && !text.starts_with('#'));
    let line = |(line, text): (usize, &str)| Line {
        place: Place { file: Rc::clone(&file), line },
        text: text.to_owned(),
    };
    Ok(kept.map(line).collect())
}

/// PEST++ takes either slash on any system.
pub(super) fn path_of(text: &str) -> PathBuf {
    text.replace('\\', "/").into()
}

/// A number as Fortran or C writes it. In these files, `1 234` and `1,234` are two.
pub(super) fn plain_number(text: &str) -> Option<f64> {
    // Old compilers print a space for the plus sign of an exponent.
    let is_split = |(before, _): (&str, &str)| !before.ends_with(['e', 'E', 'd', 'D']);
    let is_grouped = text.contains(['\'', '_']) || text.split_once(' ').is_some_and(is_split);
    if is_grouped { None } else { number::parse_ungrouped(text) }
}

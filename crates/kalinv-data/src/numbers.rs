//! What a source held.

use std::path::Path;

use crate::error::{Problem, excerpt};
use crate::keys::{Axes, Keys};
use crate::number;

/// What a source held.
#[derive(Clone, Debug, Default)]
pub struct Numbers {
    /// Row by row. A missing value is NaN.
    pub values: Vec<f64>,
    /// Empty for a single number, `[rows]` for a column or a list, `[rows, columns]` for a table.
    pub shape: Vec<usize>,
    /// Present when the source has a `key`.
    pub keys: Option<Keys>,
    pub axes: Axes,
    pub account: Account,
}

/// How a file was read, for the user to see.
#[derive(Clone, Debug, Default)]
pub struct Account {
    /// What was chosen and what was skipped, each as a phrase.
    pub facts: Vec<String>,
    /// What may be wrong, each as a sentence with no full stop.
    pub warnings: Vec<String>,
}

impl Account {
    /// The file and the facts, as one phrase.
    pub fn of(&self, file: &Path) -> String {
        [file.display().to_string()]
            .iter()
            .chain(&self.facts)
            .cloned()
            .collect::<Vec<_>>()
            .join(", ")
    }
}

/// Numbers, with what stood in place of those that are not finite. Whether that is a fault
/// depends on whether they are observed.
#[derive(Clone, Default)]
pub struct Reading {
    pub numbers: Numbers,
    /// In order of index.
    pub flaws: Vec<Flaw>,
    /// The sheet of a workbook, in words.
    pub part: Option<String>,
}

#[derive(Clone)]
pub struct Flaw {
    pub index: usize,
    line: usize,
    text: String,
    /// False for a missing or infinite value.
    is_malformed: bool,
}

impl Reading {
    pub fn of(values: Vec<f64>, shape: Vec<usize>) -> Self {
        Self { numbers: Numbers { values, shape, ..Numbers::default() }, ..Self::default() }
    }

    /// Appends what `text` was parsed to.
    pub fn push(&mut self, parsed: Option<f64>, text: &str, line: usize, missing_words: &[String]) {
        let index = self.numbers.values.len();
        let is_missing = missing_words.iter().any(|word| word.eq_ignore_ascii_case(text));
        let parsed = if is_missing { Some(f64::NAN) } else { parsed };
        if !parsed.is_some_and(f64::is_finite) {
            let text = text.chars().take(100).collect();
            self.flaws.push(Flaw { index, line, text, is_malformed: parsed.is_none() });
        }
        self.numbers.values.push(parsed.unwrap_or(f64::NAN));
    }

    pub fn flaw_at(&self, index: usize) -> Option<&Flaw> {
        let position = self.flaws.binary_search_by_key(&index, |flaw| flaw.index).ok()?;
        Some(&self.flaws[position])
    }

    /// Describes a value that is not finite, to follow "is".
    pub fn describe(&self, index: usize) -> String {
        match (self.flaw_at(index), self.numbers.values[index]) {
            (Some(flaw), _) => format!("{} (line {})", number::describe(&flaw.text), flaw.line),
            (None, value) if value.is_nan() => "missing (NaN, or a fill value)".into(),
            (None, value) => number::describe(&value.to_string()),
        }
    }

    /// The numbers, unless one of them is malformed.
    pub fn strict(self) -> Result<Numbers, Problem> {
        let Some(flaw) = self.flaws.iter().find(|flaw| flaw.is_malformed) else {
            return Ok(self.numbers);
        };
        let what = number::describe(&flaw.text);
        let remedy = match number::is_vector(&flaw.text) {
            true => "pick one of its components with a `regex`".into(),
            false => format!("correct it, or set `missing = [{:?}]`", excerpt(&flaw.text, 40)),
        };
        let part = self.part.as_ref().map_or(String::new(), |part| format!(" in {part}"));
        Err(Problem::at(flaw.line, format!("a value{part} is {what}; {remedy}")))
    }
}

//! What a source held.

use std::path::Path;

use crate::censoring::Censoring;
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
    /// One for each value, or empty if none is censored. A censored value is its limit.
    pub censoring: Vec<Censoring>,
    /// Present when the source has a `key`.
    pub keys: Option<Keys>,
    pub axes: Axes,
    /// The names of a matrix's rows; or, in place of `values`, a column that is read as text.
    pub texts: Vec<String>,
    pub account: Account,
}

impl Numbers {
    pub fn censoring_at(&self, index: usize) -> Censoring {
        self.censoring.get(index).copied().unwrap_or(Censoring::Exact)
    }

    /// Keeps the values of these indices, in this order. `None` gives a missing one.
    pub(crate) fn reorder(&mut self, order: impl Iterator<Item = Option<usize>> + Clone) {
        if !self.censoring.is_empty() {
            let side = |at: Option<usize>| at.map_or(Censoring::Exact, |at| self.censoring[at]);
            self.censoring = order.clone().map(side).collect();
        }
        self.values = order.map(|at| at.map_or(f64::NAN, |at| self.values[at])).collect();
    }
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
    /// What it says if it is censored. It is a flaw until a source is known to allow that.
    limit: Option<(Censoring, f64)>,
}

impl Reading {
    pub fn of(values: Vec<f64>, shape: Vec<usize>) -> Self {
        Self { numbers: Numbers { values, shape, ..Numbers::default() }, ..Self::default() }
    }

    /// Appends what `text` was parsed to. `limit` reads it as a censored value.
    pub fn push(
        &mut self,
        parsed: Option<f64>,
        limit: impl FnOnce() -> Option<(Censoring, f64)>,
        text: &str,
        line: usize,
        missing_words: &[String],
    ) {
        let index = self.numbers.values.len();
        let is_missing = missing_words.iter().any(|word| word.eq_ignore_ascii_case(text));
        let parsed = if is_missing { Some(f64::NAN) } else { parsed };
        if !parsed.is_some_and(f64::is_finite) {
            let text = text.chars().take(100).collect();
            let is_malformed = parsed.is_none();
            let limit = is_malformed.then(limit).flatten();
            self.flaws.push(Flaw { index, line, text, is_malformed, limit });
        }
        self.numbers.values.push(parsed.unwrap_or(f64::NAN));
    }

    /// The values at these places, as a list. `None` gives a missing one.
    pub fn picked(&self, picks: &[Option<usize>]) -> Self {
        let values = picks.iter().map(|at| at.map_or(f64::NAN, |at| self.numbers.values[at]));
        let flaw = |(index, at): (usize, &Option<usize>)| {
            Some(Flaw { index, ..self.flaw_at((*at)?)?.clone() })
        };
        let flaws = picks.iter().enumerate().filter_map(flaw).collect();
        Self { flaws, ..Self::of(values.collect(), vec![picks.len()]) }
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

    /// Turns each censored value from a flaw into its limit.
    pub fn admit_censored(&mut self) {
        let Numbers { values, censoring, account, .. } = &mut self.numbers;
        let flaws = self.flaws.len();
        self.flaws.retain(|flaw| {
            let Some((side, limit)) = flaw.limit else { return true };
            censoring.resize(values.len(), Censoring::Exact);
            (censoring[flaw.index], values[flaw.index]) = (side, limit);
            false
        });
        account.facts.push(format!("{} censored", flaws - self.flaws.len()));
    }

    /// The numbers, unless one of them is malformed.
    pub fn strict(self) -> Result<Numbers, Problem> {
        let Some(flaw) = self.flaws.iter().find(|flaw| flaw.is_malformed) else {
            return Ok(self.numbers);
        };
        let remedy = match number::is_vector(&flaw.text) {
            true => "pick one of its components with a `regex`".into(),
            false => format!("correct it, or set `missing = [{:?}]`", excerpt(&flaw.text, 40)),
        };
        let what = match flaw.limit {
            Some(_) => Censoring::refusal(&flaw.text),
            None => format!("{}; {remedy}", number::describe(&flaw.text)),
        };
        let part = self.part.as_ref().map_or(String::new(), |part| format!(" in {part}"));
        Err(Problem::at(flaw.line, format!("a value{part} is {what}")))
    }
}

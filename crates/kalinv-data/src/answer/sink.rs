//! Where the values of one output, or of a block of the Jacobian, go as they are read.

use std::path::Path;

use super::document::Verdict;
use super::{Fault, Wanted};
use crate::error::{Problem, counted, quote};

pub struct Sink<'a> {
    output: &'a Wanted,
    /// Set for a block of the Jacobian: by what the output is differentiated.
    by: Option<&'a str>,
    /// One row for each value of the output, `stride` apart and `width` long.
    target: &'a mut [f64],
    width: usize,
    stride: usize,
    row: usize,
    column: usize,
    /// The first observed row with no finite number, and what it holds instead.
    flaw: Option<(usize, String)>,
}

impl<'a> Sink<'a> {
    pub fn output(output: &'a Wanted, target: &'a mut [f64]) -> Self {
        Self { output, by: None, target, width: 1, stride: 1, row: 0, column: 0, flaw: None }
    }

    /// Makes it a block of the Jacobian.
    pub fn derivatives(self, by: &'a str, width: usize, stride: usize) -> Self {
        Self { by: Some(by), width, stride, ..self }
    }

    /// The observation, unless this is a block of the Jacobian.
    pub fn observation(&self) -> Option<&'a Wanted> {
        self.by.is_none().then_some(self.output)
    }

    /// Takes the next value. `describe` says what stood there, if that turns out to matter.
    /// Where nothing is observed, an output is kept and a derivative is not.
    #[inline]
    pub fn push(&mut self, value: f64, describe: impl FnOnce() -> String) {
        if let Some(&is_observed) = self.output.observed.get(self.row)
            && (is_observed || self.by.is_none())
            && self.column < self.width
        {
            self.target[self.row * self.stride + self.column] = value;
            if !value.is_finite() && is_observed && self.flaw.is_none() {
                self.flaw = Some((self.row, describe()));
            }
        }
        self.column += 1;
        if self.column == self.width {
            (self.row, self.column) = (self.row + 1, 0);
        }
    }

    /// Names it in messages.
    pub fn subject(&self) -> String {
        let output = format!("output {}", quote(&self.output.name));
        match self.by {
            Some(by) => format!("the Jacobian of {output} by {by}"),
            None => output,
        }
    }

    pub fn finish(self, place: impl AsRef<Path>) -> Verdict {
        let rows = self.output.observed.len();
        let (found, needed) = (self.row * self.width + self.column, rows * self.width);
        let fail = |fault: Fault, cause: String| {
            Err(fault.in_file(&place, Problem::from(format!("{} {cause}", self.subject()))))
        };
        let found_values = || counted(found, "value");
        match &self.flaw {
            // Overflowed fields run together, and so explain a short count.
            Some((row, what)) if found == needed || what.contains("**") => {
                let place = match &self.output.keys {
                    Some(keys) => quote(&keys.label(*row)),
                    None => format!("index {row}"),
                };
                fail(Fault::NotFinite, format!("at {place} is {what}"))
            }
            _ if found == needed => Ok(()),
            _ if self.by.is_some() => fail(
                Fault::WrongShape,
                format!("has {}, but needs {rows} x {}", found_values(), self.width),
            ),
            _ => fail(
                Fault::WrongShape,
                format!("has {}, but its observation has {needed}", found_values()),
            ),
        }
    }
}

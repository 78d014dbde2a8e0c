//! An output that a PEST instruction file reads.

use std::path::Path;
use std::rc::Rc;
use std::sync::Arc;

use super::FileSource;
use super::files::{Files, Parsed, Part};
use crate::error::{Error, Problem, counted};
use crate::file::absent;
use crate::index;
use crate::numbers::Reading;
use crate::pest::Instructions;
use crate::table::Dialect;

/// An instruction file, read once for all runs.
#[derive(Clone, Debug)]
pub(super) struct Instructed {
    instructions: Arc<Instructions>,
    /// For each value that is wanted by name, its place among those read. `None` if it has none.
    picks: Option<Arc<[Option<usize>]>>,
}

/// Which of the values that an instruction file reads are wanted.
#[derive(Clone, Copy)]
pub enum Selection<'a> {
    /// All of them, in its order. The count is that of the values that they go with, if known.
    All(Option<usize>),
    /// Those of these names. One that is flagged `false` need not be there.
    Named(&'a [String], &'a [bool]),
}

impl FileSource {
    /// The names of all that its loaded `instructions` read, unless an `index` keeps a part.
    pub fn names_read(&self) -> Option<Vec<String>> {
        let instructions = &self.instructed.as_ref().filter(|_| self.index.is_none())?.instructions;
        Some(instructions.names().map(|(name, _)| name.to_owned()).collect())
    }
}

impl Files {
    /// An `output` with its `instructions` loaded from this folder, so that any run's can be read.
    pub fn instruct(&self, source: &FileSource, selection: Selection) -> Result<FileSource, Error> {
        let Some(file) = &source.instructions else { return Ok(source.clone()) };
        let instructed = self.instructed(file, source, selection);
        let instructed = instructed.map_err(|problem| problem.in_file(&self.path(file)))?;
        Ok(FileSource { instructed: Some(instructed), ..source.clone() })
    }

    fn instructed(
        &self,
        file: &Path,
        source: &FileSource,
        selection: Selection,
    ) -> Result<Instructed, Problem> {
        let parsed = self.open(file)?.ok_or_else(|| absent(&self.path(file)))?;
        let parse = || Instructions::parse(file, &parsed.input).map(Arc::new);
        let instructions = parsed.instructions.get((), parse)?;
        let found = instructions.names().len();
        let picks = match (selection, &source.index) {
            (Selection::All(Some(count)), None) if count != found => {
                return Err(format!(
                    "reads {}, and there are {count} to compare. To pick some by name, give `values` a `key` that holds their names",
                    counted(found, "value")
                )
                .into());
            }
            (Selection::All(_), _) => None,
            (Selection::Named(..), Some(_)) => {
                return Err(
                    "its values are picked by name, so `index` has no use; remove it".into()
                );
            }
            (Selection::Named(names, needed), None) => {
                let index = instructions.index();
                let find = |(at, name): (usize, &String)| match needed.get(at) {
                    Some(false) => Ok(index.position(name)),
                    _ => index.find("value named", name).map(Some),
                };
                Some(names.iter().enumerate().map(find).collect::<Result<_, _>>()?)
            }
        };
        Ok(Instructed { instructions, picks })
    }
}

/// Many observations share one output file, which is walked through once.
pub(super) fn read(output: &Parsed, source: &FileSource) -> Result<Reading, Problem> {
    let Instructed { instructions, picks } =
        source.instructed.as_ref().ok_or("`instructions` belongs in an `output`")?;
    let delimiters = source.delimiter.as_deref().unwrap_or_default();
    let selector = Some(format!("{:?} {delimiters}", source.instructions));
    let whole =
        output.arrays.get((Part { selector, ..Part::default() }, Dialect::default()), || {
            instructions.read(&output.input, delimiters.as_bytes()).map(Rc::new)
        })?;
    match (picks, &source.index) {
        (Some(picks), _) => Ok(whole.picked(picks)),
        (None, Some(index)) => index::select(&whole, index),
        (None, None) => Ok(Reading::clone(&whole)),
    }
}

//! One member of an answer: a number, nested arrays of them, or the .npy file that a string names.

use std::path::{Component, Path};

use super::document::Verdict;
use super::sink::Sink;
use super::{Fault, sourced};
use crate::error::{Problem, quote};
use crate::json::{Kind, Scanner};
use crate::keys::Axes;
use crate::number;
use crate::source::{FileSource, Files};

/// Reads the next value into `sink`.
pub fn fill(
    scanner: &mut Scanner,
    files: &Files,
    place: &str,
    mut sink: Sink,
) -> Result<Verdict, Problem> {
    if scanner.kind()? != Kind::String {
        let shape = flatten(scanner, |scalar| match scalar {
            Some(bytes) => {
                sink.push(parse(bytes), || number::describe(&String::from_utf8_lossy(bytes)))
            }
            None => sink.push(f64::NAN, || "an object, not a number".into()),
        })?;
        let axes = sink.observation().map(|observation| &observation.axes);
        let cause =
            shape.zip(axes).and_then(|(shape, axes)| Axes::of_shape(&shape).transposition_of(axes));
        return Ok(match cause {
            Some(cause) => {
                Err(Fault::WrongShape.in_file(place, format!("{} {cause}", sink.subject())))
            }
            None => sink.finish(place),
        });
    }
    let text = scanner.text()?;
    if !names_array(&text) {
        sink.push(parse(text.as_bytes()), || number::describe(&text));
        return Ok(sink.finish(place));
    }
    let Some(source) = own_array(files, &text) else {
        let cause = format!("{} names {}, outside the run's folder", sink.subject(), quote(&text));
        return Ok(Err(Fault::Unreadable.in_file(place, cause)));
    };
    Ok(sourced::read(files, &source, sink).map(drop))
}

/// NaN for what is no number.
#[inline]
pub fn parse(bytes: &[u8]) -> f64 {
    fast_float2::parse(bytes).unwrap_or_else(|_| {
        number::parse_ungrouped(&String::from_utf8_lossy(bytes)).unwrap_or(f64::NAN)
    })
}

pub fn names_array(text: &str) -> bool {
    text.to_ascii_lowercase().ends_with(".npy")
}

/// `None` for a file outside the run's folder, which could be another run's, or be overwritten by one.
pub fn own_array(files: &Files, name: &str) -> Option<FileSource> {
    let file = Path::new(name);
    let is_inside = match file.is_absolute() {
        true => is_same_folder_or_below(file, &files.path(Path::new("."))),
        false => file.components().all(|part| part != Component::ParentDir),
    };
    is_inside.then(|| FileSource::whole(file.into()))
}

fn is_same_folder_or_below(file: &Path, folder: &Path) -> bool {
    let parent = file.parent().and_then(|parent| parent.canonicalize().ok());
    parent.zip(folder.canonicalize().ok()).is_some_and(|(parent, run)| parent.starts_with(run))
}

/// Gives `each` the scalars of the next value in turn, and `None` for an object among them.
/// Returns the shape of the arrays, unless they are ragged.
pub fn flatten(
    scanner: &mut Scanner,
    mut each: impl FnMut(Option<&[u8]>),
) -> Result<Option<Vec<usize>>, Problem> {
    let mut shape = Vec::new();
    descend(scanner, &mut each, &mut shape, 0)?;
    Ok(shape.into_iter().collect())
}

/// `shape` gets the length of the arrays at each depth, or `None` where they differ.
fn descend(
    scanner: &mut Scanner,
    each: &mut impl FnMut(Option<&[u8]>),
    shape: &mut Vec<Option<usize>>,
    depth: usize,
) -> Result<(), Problem> {
    match scanner.kind()? {
        Kind::Array => {
            let (is_first, mut length) = (shape.len() == depth, 0);
            shape.extend(is_first.then_some(None));
            scanner.array(|scanner| {
                length += 1;
                descend(scanner, each, shape, depth + 1)
            })?;
            shape[depth] = Some(length).filter(|_| is_first || shape[depth] == Some(length));
        }
        Kind::Object => {
            scanner.skip()?;
            each(None);
        }
        Kind::String | Kind::Word => each(Some(scanner.scalar()?)),
    }
    Ok(())
}

//! The `index` option: NumPy's indices and ranges.

use crate::error::{Problem, counted, quote};
use crate::numbers::Reading;

/// One dimension's part of an `index`. Negative positions count from the end.
#[derive(Clone, Copy)]
pub enum Part {
    One(i64),
    Range { start: Option<i64>, stop: Option<i64>, step: usize },
}

/// What is kept of one dimension.
#[derive(Clone, Copy)]
pub struct Span {
    pub start: usize,
    pub count: usize,
    pub step: usize,
    /// A single index removes its dimension from the shape.
    is_dropped: bool,
}

impl Span {
    pub fn at(start: usize) -> Self {
        Self { start, count: 1, step: 1, is_dropped: true }
    }

    pub fn run(start: usize, count: usize) -> Self {
        Self { start, count, step: 1, is_dropped: false }
    }

    pub fn places(self) -> impl Iterator<Item = usize> + Clone {
        (0..self.count).map(move |i| self.start + i * self.step)
    }
}

pub fn parse(index: &str) -> Result<Vec<Part>, Problem> {
    let part = |text: &str| {
        let bound = |text: &str| match text.trim() {
            "" => Some(None),
            digits => digits.parse::<i64>().ok().map(Some),
        };
        let (start, stop, step) = match text.split(':').map(bound).collect::<Option<Vec<_>>>()?[..]
        {
            [Some(position)] => return Some(Part::One(position)),
            [start, stop] | [start, stop, None] => (start, stop, 1),
            [start, stop, Some(step @ 1..)] => (start, stop, step as usize),
            _ => return None,
        };
        Some(Part::Range { start, stop, step })
    };
    let parts = index.trim().trim_start_matches('[').trim_end_matches(']').split(',');
    parts.map(part).collect::<Option<_>>().ok_or_else(|| {
        if index
            .split(',')
            .any(|part| part.split(':').nth(2).is_some_and(|step| step.trim().starts_with('-')))
        {
            let remedy =
                "a `key`, or the coordinates of NetCDF, pair values that run the other way";
            return format!(
                "the `index` {} has a negative step, and cannot reverse; {remedy}",
                quote(index)
            )
            .into();
        }
        let form = "an index or start:stop:step for each dimension, as \"-1, 2:8, ::2\"";
        format!("the `index` {} must hold {form}", quote(index)).into()
    })
}

/// One span for each dimension of `shape`. Unlike NumPy, it refuses a range past the end: that
/// is how a run that stopped early looks.
pub fn spans(index: Option<&str>, shape: &[usize]) -> Result<Vec<Span>, Problem> {
    let mut parts = index.map(parse).transpose()?.unwrap_or_default();
    let misfit = |why: &str| {
        format!("the `index` {} {why} the shape {shape:?}", quote(index.unwrap_or_default())).into()
    };
    if parts.len() > shape.len() {
        return Err(misfit(&format!("has {}, more than", counted(parts.len(), "dimension"))));
    }
    parts.resize(shape.len(), Part::Range { start: None, stop: None, step: 1 });
    let span = |(part, &length): (Part, &usize)| {
        let place = |position: i64| match position {
            ..0 => length.checked_sub(position.unsigned_abs() as usize),
            _ => Some(position as usize).filter(|&position| position <= length),
        };
        match part {
            Part::One(position) => place(position).filter(|&start| start < length).map(Span::at),
            Part::Range { start, stop, step } => {
                let (start, stop) =
                    (start.map_or(Some(0), place)?, stop.map_or(Some(length), place)?);
                let count = stop.checked_sub(start)?.div_ceil(step);
                Some(Span { start, count, step: step.min(length.max(1)), is_dropped: false })
            }
        }
    };
    parts
        .into_iter()
        .zip(shape)
        .map(span)
        .collect::<Option<_>>()
        .ok_or_else(|| misfit("lies outside"))
}

pub fn shape_of(spans: &[Span]) -> Vec<usize> {
    spans.iter().filter(|span| !span.is_dropped).map(|span| span.count).collect()
}

pub fn select(reading: &Reading, index: &str) -> Result<Reading, Problem> {
    let numbers = &reading.numbers;
    // A lone number is also a list of one, so that "-1" serves however many a model writes.
    let shape = if numbers.shape.is_empty() { &[1][..] } else { &numbers.shape };
    let spans = spans(Some(index), shape)?;
    let mut offsets = if numbers.values.is_empty() { vec![] } else { vec![0] };
    for (span, length) in spans.iter().zip(shape) {
        let along = |outer: usize| span.places().map(move |place| outer * length + place);
        offsets = offsets.into_iter().flat_map(along).collect();
    }
    let values = offsets.iter().map(|&offset| numbers.values[offset]).collect();
    let mut selected = Reading::of(values, shape_of(&spans));
    for (index, &offset) in offsets.iter().enumerate() {
        if let Some(mut flaw) = reading.flaw_at(offset).cloned() {
            flaw.index = index;
            selected.flaws.push(flaw);
        }
    }
    selected.part = reading.part.clone();
    let kept = &mut selected.numbers;
    kept.keys = numbers.keys.as_ref().map(|keys| keys.subset(&offsets));
    kept.axes = numbers.axes.subset(spans.iter().map(|span| span.places().collect()));
    kept.account = numbers.account.clone();
    Ok(selected)
}

//! The axes of the part of a variable that is kept, with all that names their places.

use std::sync::Arc;

use netcdf_reader::NcType;

use super::dataset::Variable;
use super::selection::Selection;
use crate::keys::{Axes, Axis, Choice, Coordinate, Grid};

/// A larger auxiliary coordinate is not read for a part of its variable.
const MOST_PLACES: usize = 1 << 24;

impl Selection<'_> {
    pub fn axes(&self) -> Axes {
        let mut axes = Axes::default();
        let (mut scalars, mut grid) = (Vec::new(), None::<Grid>);
        for (axis, span) in self.spans.iter().enumerate() {
            // Plain HDF5 has no names for its dimensions, and the library makes them up.
            let name = Some(self.variable.metadata.dimensions[axis].name.clone())
                .filter(|name| !name.starts_with("phony_dim"));
            let coordinate =
                self.coordinate_of(axis).and_then(|along| self.kept_of(along, &[axis]));
            let choice = match span.count == self.variable.shape()[axis] {
                _ if self.restricted.contains(&axis) => Choice::Where,
                true => Choice::Whole,
                false => Choice::Index(span.start),
            };
            axes.kept.push(Axis {
                length: span.count,
                name,
                coordinate,
                choice,
                ..Axis::default()
            });
        }
        for (auxiliary, along) in self.auxiliaries() {
            let Some(kept) = self.kept_of(auxiliary, &along) else { continue };
            let mut long: Vec<_> =
                along.iter().copied().filter(|&axis| self.spans[axis].count > 1).collect();
            long.sort_unstable();
            match (&long[..], &along[..]) {
                ([], []) if kept.len() == 1 => scalars.push(kept),
                (&[axis], _) | ([], &[.., axis]) => axes.kept[axis].auxiliaries.push(kept),
                (&[first, .., last], _) if last - first + 1 == long.len() => {
                    let axes = first..last + 1;
                    let grid =
                        grid.get_or_insert(Grid { axes: axes.clone(), coordinates: Vec::new() });
                    grid.coordinates.extend((grid.axes == axes).then_some(kept));
                }
                _ => {}
            }
        }
        // A scalar coordinate is an axis of length 1.
        let shift = scalars.len();
        let single = |place: Arc<Coordinate>| Axis {
            length: 1,
            name: Some(place.meaning()),
            coordinate: Some(place),
            ..Axis::default()
        };
        axes.kept.splice(..0, scalars.into_iter().map(single));
        axes.grid =
            grid.map(|grid| Grid { axes: grid.axes.start + shift..grid.axes.end + shift, ..grid });
        axes
    }

    /// The other variables that name this one's places, each with the axes that it runs along.
    fn auxiliaries(&self) -> Vec<(&Variable, Vec<usize>)> {
        let (dataset, variable) = (self.dataset, self.variable);
        let listed = variable.text("coordinates").unwrap_or_default();
        let listed = listed.split_whitespace().filter_map(|name| dataset.near(variable, name));
        let is_near = |label: &&Variable| {
            dataset.near(variable, &label.metadata.name).is_some_and(|near| near.path == label.path)
        };
        let labels = dataset.labels.iter().map(|&at| &dataset.variables[at]).filter(is_near);
        let mut found = Vec::<(&Variable, Vec<usize>)>::new();
        for (other, is_listed) in
            listed.map(|one| (one, true)).chain(labels.map(|one| (one, false)))
        {
            let own = &other.metadata.dimensions;
            let letters = usize::from(other.metadata.dtype == NcType::Char).min(own.len());
            let along = own[..own.len() - letters].iter().map(|own| {
                let mut theirs = variable.metadata.dimensions.iter();
                theirs.position(|theirs| (&own.name, own.size) == (&theirs.name, theirs.size))
            });
            let is_main = own.first().is_some_and(|first| first.name == other.metadata.name);
            let is_new =
                other.path != variable.path && found.iter().all(|known| known.0.path != other.path);
            let count = other.shape().into_iter().fold(1, usize::saturating_mul);
            if let Some(along) = along.collect::<Option<Vec<_>>>()
                && (is_listed || !along.is_empty())
                && (is_new && !is_main && count <= MOST_PLACES)
            {
                found.push((other, along));
            }
        }
        found
    }

    /// A coordinate that runs `along` these axes, at the places that are kept and in their order.
    fn kept_of(&self, coordinate: &Variable, along: &[usize]) -> Option<Arc<Coordinate>> {
        let (whole, shape) =
            (self.dataset.coordinate(coordinate, self.variable).ok()?, self.variable.shape());
        let count = |axes: &[usize]| axes.iter().map(|&axis| shape[axis]).product::<usize>();
        if whole.len() != count(along) {
            return None;
        }
        if along.is_sorted() && along.iter().all(|&axis| self.spans[axis].count == shape[axis]) {
            return Some(whole);
        }
        let mut strides: Vec<_> =
            (0..along.len()).map(|at| (along[at], count(&along[at + 1..]))).collect();
        strides.sort_unstable();
        let mut offsets = vec![0];
        for (axis, stride) in strides {
            let inner = |outer| self.spans[axis].places().map(move |place| outer + place * stride);
            offsets = offsets.into_iter().flat_map(inner).collect();
        }
        Some(whole.subset(offsets.into_iter()).into())
    }
}

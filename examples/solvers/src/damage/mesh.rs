//! Meshes of equal nine-node square elements.

use std::array;
use std::collections::BTreeMap;

pub(super) type Point = [f64; 2];

/// Elements on a lattice. Nodes are numbered row by row from the bottom left.
pub(super) struct Mesh {
    /// The side of an element.
    pub(super) side: f64,
    pub(super) nodes: Vec<Point>,
    /// Each element's nodes, row by row.
    pub(super) elements: Vec<[usize; 9]>,
}

impl Mesh {
    /// The squares of the rectangle from the origin to `corner` whose centres are `inside`.
    pub(super) fn new(corner: Point, side: f64, inside: impl Fn(Point) -> bool) -> Self {
        let place = |(row, column): (usize, usize)| [column, row].map(|k| k as f64 * side / 2.0);
        let [columns, rows] = corner.map(|length| (length / side).round() as usize);
        let squares: Vec<[(usize, usize); 9]> = (0..rows * columns)
            .map(|k| array::from_fn(|a| (2 * (k / columns) + a / 3, 2 * (k % columns) + a % 3)))
            .filter(|square| inside(place(square[4])))
            .collect();
        let mut numbers: BTreeMap<_, usize> = squares.iter().flatten().map(|&at| (at, 0)).collect();
        numbers.values_mut().zip(0..).for_each(|(number, next)| *number = next);
        Self {
            side,
            nodes: numbers.keys().copied().map(place).collect(),
            elements: squares.iter().map(|square| square.map(|at| numbers[&at])).collect(),
        }
    }

    /// The nodes and weights that interpolate at a point, if it is on the mesh.
    pub(super) fn stencil(&self, point: Point) -> Option<Stencil> {
        self.elements.iter().find_map(|&nodes| {
            let centre = self.nodes[nodes[4]];
            let local: Point = array::from_fn(|k| (point[k] - centre[k]) * 2.0 / self.side);
            let is_inside = local.iter().all(|x| x.abs() <= 1.0 + 1e-9);
            is_inside.then(|| Stencil { nodes, weights: product(shape(local[0]), shape(local[1])) })
        })
    }
}

/// Interpolation at one point.
pub(super) struct Stencil {
    nodes: [usize; 9],
    weights: [f64; 9],
}

impl Stencil {
    pub(super) fn interpolate(&self, at_node: impl Fn(usize) -> f64) -> f64 {
        self.nodes.iter().zip(self.weights).map(|(&node, weight)| weight * at_node(node)).sum()
    }
}

/// The quadratic shape functions on (-1, 1).
pub(super) fn shape(x: f64) -> [f64; 3] {
    [x * (x - 1.0) / 2.0, 1.0 - x * x, x * (x + 1.0) / 2.0]
}

/// The derivatives of [`shape`].
pub(super) fn slope(x: f64) -> [f64; 3] {
    [x - 0.5, -2.0 * x, x + 0.5]
}

/// A value for each node of an element, from one factor along each axis.
pub(super) fn product(along_x: [f64; 3], along_y: [f64; 3]) -> [f64; 9] {
    array::from_fn(|a| along_x[a % 3] * along_y[a / 3])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_biquadratic_is_interpolated_exactly() {
        let mesh = Mesh::new([4.0, 2.0], 2.0, |_| true);
        let f = |[x, y]: Point| x * x * y - 3.0 * y * y + x;
        let value = mesh.stencil([2.7, 0.4]).unwrap().interpolate(|node| f(mesh.nodes[node]));
        assert!((value - f([2.7, 0.4])).abs() < 1e-12);
        assert!(mesh.stencil([4.1, 1.0]).is_none());
    }
}

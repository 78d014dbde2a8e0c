//! The five-point scheme for -div(a grad p) = f on the unit square, with p = 0 on its edge.

use crate::experiment::Result;
use crate::sparse::System;

/// The discrete problem. Fields are given at the nodes, row by row, edges included.
pub(super) struct Flow {
    cells: usize,
    /// For each entry of the matrix, the two nodes of the face that it comes from, and its sign.
    faces: Vec<(usize, usize, f64)>,
    system: System,
    load: Vec<f64>,
}

impl Flow {
    /// `source` gives the mean of f over the cell around the node (x1, x2).
    pub(super) fn new(cells: usize, source: impl Fn(f64, f64) -> f64) -> Result<Self> {
        let width = 1.0 / cells as f64;
        let (mut entries, mut faces, mut load) = (Vec::new(), Vec::new(), Vec::new());
        for j in 1..cells {
            for i in 1..cells {
                let (node, row) = (j * (cells + 1) + i, load.len());
                for (ni, nj) in [(i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)] {
                    let neighbour = nj * (cells + 1) + ni;
                    entries.push((row, row));
                    faces.push((node, neighbour, 1.0));
                    if let Some(column) = unknown(cells, ni, nj).filter(|&column| column < row) {
                        entries.push((row, column));
                        faces.push((node, neighbour, -1.0));
                    }
                }
                load.push(width * width * source(i as f64 * width, j as f64 * width));
            }
        }
        Ok(Self { cells, faces, system: System::new(load.len(), &entries)?, load })
    }

    /// The pressure at the inner nodes that divide each side into `parts`, row by row.
    pub(super) fn pressure(&self, log_permeability: &[f64], parts: usize) -> Result<Vec<f64>> {
        // A face's permeability is the geometric mean of its nodes'.
        let roots: Vec<f64> = log_permeability.iter().map(|log| (log / 2.0).exp()).collect();
        let values: Vec<f64> =
            self.faces.iter().map(|&(a, b, sign)| sign * roots[a] * roots[b]).collect();
        let pressure = self.system.solve(&values, &self.load)?;
        let stride = self.cells / parts;
        let nodes = (1..parts).flat_map(|j| (1..parts).map(move |i| (i * stride, j * stride)));
        Ok(nodes.filter_map(|(i, j)| unknown(self.cells, i, j)).map(|k| pressure[k]).collect())
    }
}

/// The row of a node in the system; a node on the edge has none.
fn unknown(cells: usize, i: usize, j: usize) -> Option<usize> {
    let inner = 1..cells;
    (inner.contains(&i) && inner.contains(&j)).then(|| (j - 1) * (cells - 1) + i - 1)
}

#[cfg(test)]
mod tests {
    use std::f64::consts::PI;

    use super::*;
    use crate::score::relative_error;

    #[test]
    fn a_manufactured_solution_is_reached_at_second_order() {
        // p = sin(pi x) sin(2 pi y) and log a = x^2 - y.
        let exact = |x: f64, y: f64| (PI * x).sin() * (2.0 * PI * y).sin();
        let source = |x: f64, y: f64| {
            let px = PI * (PI * x).cos() * (2.0 * PI * y).sin();
            let py = 2.0 * PI * (PI * x).sin() * (2.0 * PI * y).cos();
            (x * x - y).exp() * (5.0 * PI * PI * exact(x, y) - 2.0 * x * px + py)
        };
        let sample = |cells: usize, skip: usize, f: &dyn Fn(f64, f64) -> f64| -> Vec<f64> {
            let side = || (skip..=cells - skip).map(|k| k as f64 / cells as f64);
            side().flat_map(|y| side().map(move |x| f(x, y))).collect()
        };
        let error = |cells| {
            let field = sample(cells, 0, &|x, y| x * x - y);
            let pressure = Flow::new(cells, source).unwrap().pressure(&field, 8).unwrap();
            relative_error(&pressure, &sample(8, 1, &exact))
        };
        assert!(((error(40) / error(80)).log2() - 2.0).abs() < 0.02);
    }
}

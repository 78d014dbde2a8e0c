//! Finite elements for a plate in plane stress, clamped along y = 0 and loaded on its top edge.

use std::array;

use super::mesh::{Mesh, Point, product, shape, slope};
use crate::experiment::Result;
use crate::sparse::System;

/// Three-point Gauss quadrature on (-1, 1).
const ABSCISSAE: [f64; 3] = [-0.774_596_669_241_483_4, 0.0, 0.774_596_669_241_483_4];
const WEIGHTS: [f64; 3] = [5.0 / 9.0, 8.0 / 9.0, 5.0 / 9.0];
/// The unknowns of an element: two displacements at each of nine nodes.
const LOCAL: usize = 18;

/// The discrete problem, for any field of Young's modulus.
pub(super) struct Plate {
    pub(super) mesh: Mesh,
    /// The clamped nodes, which come first in the mesh and have no unknowns.
    clamped: usize,
    /// For each entry of the matrix, its element and its place in that element's matrix.
    sources: Vec<(usize, usize)>,
    /// Each place's share of each quadrature point, for a unit modulus.
    stiffness: Vec<[f64; 9]>,
    system: System,
    load: Vec<f64>,
}

impl Plate {
    pub(super) fn new(mesh: Mesh, poisson: f64, traction: Point) -> Result<Self> {
        let clamped = mesh.nodes.iter().take_while(|node| node[1] == 0.0).count();
        let top = mesh.nodes.iter().map(|node| node[1]).fold(0.0, f64::max);
        let mut load = vec![0.0; 2 * (mesh.nodes.len() - clamped)];
        let (mut entries, mut sources) = (Vec::new(), Vec::new());
        for (element, nodes) in mesh.elements.iter().enumerate() {
            let unknown = |k: usize| Some(2 * nodes[k / 2].checked_sub(clamped)? + k % 2);
            for (k, l) in (0..LOCAL).flat_map(|k| (0..=k).map(move |l| (k, l))) {
                if let Some(entry) = unknown(k).zip(unknown(l)) {
                    entries.push(entry);
                    sources.push((element, k * LOCAL + l));
                }
            }
            if mesh.nodes[nodes[8]][1] == top {
                for (node, simpson) in nodes[6..].iter().zip([1.0, 4.0, 1.0]) {
                    for (axis, pull) in traction.iter().enumerate() {
                        load[2 * (node - clamped) + axis] += pull * mesh.side * simpson / 6.0;
                    }
                }
            }
        }
        let system = System::new(load.len(), &entries)?;
        Ok(Self { mesh, clamped, sources, stiffness: unit_stiffness(poisson), system, load })
    }

    /// Where the modulus is needed: nine points for each element.
    pub(super) fn quadrature_points(&self) -> Vec<Point> {
        let half = self.mesh.side / 2.0;
        let around = |[x, y]: Point| -> [Point; 9] {
            array::from_fn(|q| [x + half * ABSCISSAE[q % 3], y + half * ABSCISSAE[q / 3]])
        };
        self.mesh.elements.iter().flat_map(|nodes| around(self.mesh.nodes[nodes[4]])).collect()
    }

    /// Each node's displacement, given Young's modulus at the quadrature points.
    pub(super) fn displacement(&self, modulus: &[f64]) -> Result<Vec<Point>> {
        let (moduli, _) = modulus.as_chunks::<9>();
        let integrate = |&(element, place): &(usize, usize)| -> f64 {
            moduli[element].iter().zip(&self.stiffness[place]).map(|(e, k)| e * k).sum()
        };
        let values: Vec<f64> = self.sources.iter().map(integrate).collect();
        let free = self.system.solve(&values, &self.load)?;
        Ok([&vec![[0.0; 2]; self.clamped], free.as_chunks().0].concat())
    }
}

/// The terms of B' C B, UKI (46) and (47). In two dimensions an element's size cancels.
fn unit_stiffness(poisson: f64) -> Vec<[f64; 9]> {
    let strain = |k: usize, q: usize| {
        let (x, y) = (ABSCISSAE[q % 3], ABSCISSAE[q / 3]);
        let (dx, dy) = (product(slope(x), shape(y))[k / 2], product(shape(x), slope(y))[k / 2]);
        [[dx, 0.0, dy], [0.0, dy, dx]][k % 2]
    };
    let term = |place: usize, q: usize| {
        let (a, b) = (strain(place / LOCAL, q), strain(place % LOCAL, q));
        let normal = a[0] * (b[0] + poisson * b[1]) + a[1] * (b[1] + poisson * b[0]);
        let shear = (1.0 - poisson) / 2.0 * a[2] * b[2];
        WEIGHTS[q % 3] * WEIGHTS[q / 3] * (normal + shear) / (1.0 - poisson * poisson)
    };
    (0..LOCAL * LOCAL).map(|place| array::from_fn(|q| term(place, q))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_graded_column_shortens_by_the_closed_form_at_fourth_order() {
        // Without lateral strain, E = 1 + y and a unit pressure give u = -ln(1 + y).
        let error = |side: f64| {
            let plate =
                Plate::new(Mesh::new([1.0, 2.0], side, |_| true), 0.0, [0.0, -1.0]).unwrap();
            let modulus: Vec<f64> = plate.quadrature_points().iter().map(|p| 1.0 + p[1]).collect();
            (plate.displacement(&modulus).unwrap().last().unwrap()[1] + 3.0_f64.ln()).abs()
        };
        assert!(((error(0.25) / error(0.125)).log2() - 4.0).abs() < 0.1);
    }

    #[test]
    fn a_slender_beam_bends_as_timoshenko_predicts() {
        let plate = Plate::new(Mesh::new([1.0, 20.0], 0.25, |_| true), 0.4, [1.0, 0.0]).unwrap();
        let modulus = vec![1000.0; plate.quadrature_points().len()];
        let tip = plate.displacement(&modulus).unwrap().last().unwrap()[0];
        let (bending, shear) = (4.0 * 20.0_f64.powi(3) / 1000.0, 1.2 * 20.0 * 2.8 / 1000.0);
        assert!((tip / (bending + shear) - 1.0).abs() < 0.005, "{tip}");
    }

    #[test]
    fn a_simple_shear_stores_the_energy_of_the_shear_modulus() {
        // u = (y, 0) on the element (-1, 1)^2: twice the energy is G times the area.
        let u = |k: usize| [(k / 6) as f64 - 1.0, 0.0][k % 2];
        let terms = unit_stiffness(0.4).into_iter().enumerate();
        let energy: f64 =
            terms.map(|(p, k)| u(p / LOCAL) * u(p % LOCAL) * k.iter().sum::<f64>()).sum();
        assert!((energy - 4.0 / 2.8).abs() < 1e-12);
    }
}

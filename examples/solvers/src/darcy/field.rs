//! The Karhunen-Loeve expansion of the log permeability, UKI (44), with tau = 3 and d = 2.

use std::f64::consts::{PI, SQRT_2};

/// The leading modes, on the nodes of a grid.
pub(super) struct Expansion {
    /// Each mode's two wavenumbers, by falling eigenvalue.
    wavenumbers: Vec<(usize, usize)>,
    /// The normalized cosine of each wavenumber, at the nodes along one side.
    cosines: Vec<Vec<f64>>,
}

impl Expansion {
    pub(super) fn new(modes: usize, cells: usize) -> Self {
        // The quarter disc of this radius holds more than `modes` points of the lattice.
        let reach = 2 * modes.isqrt() + 1;
        let mut wavenumbers: Vec<_> =
            (0..=reach).flat_map(|l1| (0..=reach).map(move |l2| (l1, l2))).skip(1).collect();
        wavenumbers.sort_by_key(|&(l1, l2)| l1 * l1 + l2 * l2);
        wavenumbers.truncate(modes);
        let highest = wavenumbers.iter().map(|&(l1, l2)| l1.max(l2)).max().unwrap_or(0);
        let cosine = |l: usize, node: usize| match l {
            0 => 1.0,
            _ => SQRT_2 * (PI * (l * node) as f64 / cells as f64).cos(),
        };
        let cosines = (0..=highest).map(|l| (0..=cells).map(|i| cosine(l, i)).collect()).collect();
        Self { wavenumbers, cosines }
    }

    pub(super) fn modes(&self) -> usize {
        self.wavenumbers.len()
    }

    /// The coefficients of the orthonormal functions, whose norm is the field's.
    pub(super) fn amplitudes(&self, modes: &[f64]) -> Vec<f64> {
        let scaled = |(mode, &(l1, l2)): (&f64, &(usize, usize))| {
            mode / (PI * PI * (l1 * l1 + l2 * l2) as f64 + 9.0)
        };
        modes.iter().zip(&self.wavenumbers).map(scaled).collect()
    }

    /// The field at each node, row by row. The modes are products, so x1 is summed first.
    pub(super) fn field(&self, modes: &[f64]) -> Vec<f64> {
        let side = self.cosines[0].len();
        let mut profiles = vec![vec![0.0; side]; self.cosines.len()];
        for (amplitude, &(l1, l2)) in self.amplitudes(modes).iter().zip(&self.wavenumbers) {
            add_scaled(&mut profiles[l2], *amplitude, &self.cosines[l1]);
        }
        let mut field = vec![0.0; side * side];
        for (profile, cosine) in profiles.iter().zip(&self.cosines) {
            for (row, &weight) in field.chunks_mut(side).zip(cosine) {
                add_scaled(row, weight, profile);
            }
        }
        field
    }
}

fn add_scaled(sum: &mut [f64], weight: f64, term: &[f64]) {
    sum.iter_mut().zip(term).for_each(|(sum, term)| *sum += weight * term);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_field_is_the_sum_of_the_papers_eigenfunctions() {
        // The modes are (0, 1), (1, 0), (1, 1), (0, 2), (2, 0), (1, 2).
        let field = Expansion::new(6, 10).field(&[0.0, 3.0, 0.0, 0.0, 0.0, -2.0]);
        let (x1, x2) = (0.3 * PI, 0.1 * PI);
        let expected = 3.0 * SQRT_2 * x1.cos() / (PI * PI + 9.0)
            - 2.0 * 2.0 * x1.cos() * (2.0 * x2).cos() / (5.0 * PI * PI + 9.0);
        assert!((field[11 + 3] - expected).abs() < 1e-14);
    }

    #[test]
    fn a_truncation_keeps_the_order_of_the_modes() {
        let all = Expansion::new(256, 8).wavenumbers;
        (1..256).for_each(|count| assert_eq!(Expansion::new(count, 8).wavenumbers, all[..count]));
    }
}

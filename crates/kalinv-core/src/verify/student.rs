//! The heavy-tailed components that proposals are mixed from.

use nalgebra::{DMatrix, DVector, DVectorView};

/// Even, so that a chi-squared draw is a sum of logarithms of uniforms.
pub const FREEDOM: usize = 6;

/// A multivariate Student distribution.
#[derive(Clone, Debug)]
pub struct Student {
    centre: DVector<f64>,
    /// Lower triangular, with a positive diagonal: the square root of the scale matrix.
    root: DMatrix<f64>,
}

impl Student {
    pub fn new(centre: DVector<f64>, root: DMatrix<f64>) -> Self {
        Self { centre, root }
    }

    pub fn round(centre: DVector<f64>, scale: f64) -> Self {
        let root = DMatrix::from_diagonal_element(centre.len(), centre.len(), scale);
        Self { centre, root }
    }

    pub fn dimension(&self) -> usize {
        self.centre.len()
    }

    /// A step of its shape, from a standard normal vector.
    pub fn step(&self, normal: DVectorView<f64>) -> DVector<f64> {
        &self.root * normal
    }

    /// From a standard normal vector and a chi-squared number of [`FREEDOM`] degrees.
    pub fn point(&self, normal: &DVector<f64>, chi_squared: f64) -> DVector<f64> {
        &self.centre + &self.root * normal * (FREEDOM as f64 / chi_squared).sqrt()
    }

    /// At each column, less a constant that all components share.
    pub fn log_densities(&self, points: &DMatrix<f64>) -> Vec<f64> {
        let mut offsets = points.clone();
        let centre = self.centre.as_slice();
        for point in offsets.as_mut_slice().chunks_mut(centre.len()) {
            point.iter_mut().zip(centre).for_each(|(own, centre)| *own -= centre);
        }
        kalinv_linalg::solve_lower(&self.root, &mut offsets);
        let log_volume: f64 = self.root.diagonal().iter().map(|scale| scale.ln()).sum();
        let power = (FREEDOM + self.centre.len()) as f64 / 2.0;
        offsets
            .as_slice()
            .chunks(self.centre.len())
            .map(|offset| {
                -log_volume
                    - power
                        * libm::log1p(
                            offset.iter().map(|own| own * own).sum::<f64>() / FREEDOM as f64,
                        )
            })
            .collect()
    }
}

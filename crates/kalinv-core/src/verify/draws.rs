//! The random numbers behind each sample. They depend on its index alone, so that a longer
//! verification begins with the very runs of a shorter one.

use nalgebra::DVector;
use rand::RngExt;
use statrs::distribution::{ContinuousCDF, Normal};

use super::student::FREEDOM;
use crate::random::stream;

/// The leading coordinates follow a randomly shifted Richtmyer sequence, whose even spacing cuts
/// the error of the moments in few dimensions. Beyond these it would only add correlations.
const PRIMES: [f64; 10] = [2.0, 3.0, 5.0, 7.0, 11.0, 13.0, 17.0, 19.0, 23.0, 29.0];

pub struct Draw {
    /// In (0, 1): chooses the component.
    pub choice: f64,
    pub normal: DVector<f64>,
    pub chi_squared: f64,
}

pub fn draw(seed: u64, index: usize, dimension: usize) -> Draw {
    let (mut shifts, mut own) =
        (stream(seed, 0, "vshift", 0), stream(seed, 0, "vsample", index as u64));
    let spaced = PRIMES
        .iter()
        .map(move |prime| (shifts.random::<f64>() + index as f64 * prime.sqrt()).fract());
    let mut uniforms = spaced
        .chain(std::iter::repeat_with(move || own.random()))
        .map(|uniform: f64| uniform.max(f64::EPSILON));
    Draw {
        choice: uniforms.next().unwrap_or_default(),
        normal: DVector::from_iterator(
            dimension,
            uniforms
                .by_ref()
                .take(dimension)
                .map(|uniform| Normal::standard().inverse_cdf(uniform)),
        ),
        chi_squared: uniforms.take(FREEDOM / 2).map(|uniform| -2.0 * uniform.ln()).sum(),
    }
}

//! Darcy flow on a line, FLAT 4.3: -(a p')' = f on (0, 1), with p = 0 at both ends.

use std::f64::consts::{PI, SQRT_2};

use kalinv_protocol::Answer;
use serde_json::{Value, json};

use crate::experiment::{Experiment, Model, Result};
use crate::score::{Calibration, relative_error};
use crate::synthetic::{TRUTH_SEED, Table, normals, with_noise};

const CELLS: usize = 512;
const TRUE_MODES: usize = 32;
/// The sensors divide the line into this many equal parts.
const SENSOR_PARTS: usize = 64;

/// The `pressure` at 63 sensors, from the `modes` of the log permeability.
pub struct Darcy1d;

impl Experiment for Darcy1d {
    fn model(&self) -> Result<Model> {
        Ok(Box::new(|request| {
            Ok(Answer::new().output("pressure", observe(&request.vector("modes")?)))
        }))
    }

    fn data(&self) -> Result<Vec<Table>> {
        let exact = observe(&normals(TRUTH_SEED, TRUE_MODES));
        let table = Table::new("pressure.csv")
            .column("x", (1..SENSOR_PARTS).map(|k| k as f64 / SENSOR_PARTS as f64))
            .column("exact", exact.clone())
            .column("noisy", with_noise(&exact, |_| 0.1));
        Ok(vec![table])
    }

    fn score(&self, calibration: &Calibration) -> Result<Value> {
        let truth = normals(TRUTH_SEED, TRUE_MODES);
        Ok(json!({
            "relative_error": relative_error(&calibration.estimate("modes")?, &truth),
            "within_three_sd": calibration.within_three_sd("modes", &truth)?,
        }))
    }
}

fn observe(modes: &[f64]) -> Vec<f64> {
    let pressure = pressure(CELLS, |x| log_permeability(modes, x));
    (1..SENSOR_PARTS).map(|k| pressure[k * CELLS / SENSOR_PARTS]).collect()
}

/// FLAT (4.3), with tau = 3 and d = 1.
fn log_permeability(modes: &[f64], x: f64) -> f64 {
    // Chebyshev's recurrence gives cos(l pi x) for every l from one cosine.
    let first = (PI * x).cos();
    let (mut previous, mut cosine, mut sum) = (1.0, first, 0.0);
    for (l, mode) in (1..).zip(modes) {
        sum += mode * SQRT_2 * cosine / ((PI * f64::from(l)).powi(2) + 9.0).sqrt();
        (previous, cosine) = (cosine, 2.0 * first * cosine - previous);
    }
    sum
}

/// The integral from 0 to `x` of the source: 1000 on the left half, and 2000 on the right.
fn inflow(x: f64) -> f64 {
    1000.0 * (x + (x - 0.5).max(0.0))
}

/// The three-point scheme's pressure at each node. The flux is known but for a constant, which
/// the far boundary fixes, so no system is solved.
fn pressure(cells: usize, log_permeability: impl Fn(f64) -> f64) -> Vec<f64> {
    let width = 1.0 / cells as f64;
    let (mut resistance, mut drop) = (0.0, 0.0);
    let mut integrals = vec![(resistance, drop)];
    for cell in 0..cells {
        let x = (cell as f64 + 0.5) * width;
        let own = width * (-log_permeability(x)).exp();
        resistance += own;
        drop += own * inflow(x);
        integrals.push((resistance, drop));
    }
    integrals.iter().map(|(r, d)| r * drop / resistance - d).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pressure_converges_at_second_order_to_the_closed_form() {
        // For a = exp(x), the integrals of 1 / a and of inflow / a, by parts.
        let resistance = |x: f64| 1.0 - (-x).exp();
        let ramp = |x: f64| 1.0 - (1.0 + x) * (-x).exp();
        let drop = |x: f64| 1000.0 * (ramp(x) + (-0.5_f64).exp() * ramp(x - 0.5));
        let exact = resistance(0.75) * drop(1.0) / resistance(1.0) - drop(0.75);
        let error = |cells| (pressure(cells, |x| x)[cells * 3 / 4] - exact).abs();
        assert!(((error(64) / error(128)).log2() - 2.0).abs() < 0.01);
    }

    #[test]
    fn a_mode_is_its_scaled_cosine() {
        let expected = (2.0 / (9.0 * PI * PI + 9.0)).sqrt() * (3.0 * PI * 0.2).cos();
        assert!((log_permeability(&[0.0, 0.0, 1.0], 0.2) - expected).abs() < 1e-14);
    }
}

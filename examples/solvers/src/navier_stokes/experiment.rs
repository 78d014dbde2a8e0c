//! The papers' expansion, sensors and truths.

use std::f64::consts::{PI, SQRT_2};

use kalinv_protocol::Answer;
use serde_json::{Value, json};

use super::flow::Flow;
use crate::experiment::{Experiment, Model, Result, grid};
use crate::score::{Calibration, relative_error};
use crate::synthetic::{TRUTH_SEED, Table, normals};

const GRID: usize = 128;
/// The highest wavenumber of that grid.
const HIGHEST: i32 = GRID as i32 / 3;
/// The time between the start and the first reading, and between the two readings.
const INTERVAL: f64 = 0.25;
/// The truth of FLAT 4.4: a cosine and a sine for each of 100 waves. UKI 5.7 takes every wave.
const TRUE_MODES: usize = 200;
const ALL_MODES: usize = ((2 * HIGHEST + 1).pow(2) - 1) as usize;

/// The vorticity at two times, on 8 x 8 sensors (`dense`) and on 4 x 4 (`sparse`), from the
/// `modes` of the initial vorticity.
pub struct NavierStokes;

impl Experiment for NavierStokes {
    fn model(&self) -> Result<Model> {
        let is_valid = |size: usize| (16..=1024).contains(&size) && size.is_power_of_two();
        let mut solver = Solver::new(grid(GRID, is_valid, "a power of two, from 16 to 1024")?);
        Ok(Box::new(move |request| {
            let [dense, sparse] = solver.observe(&request.vector("modes")?)?;
            Ok(Answer::new().output("dense", dense).output("sparse", sparse))
        }))
    }

    fn data(&self) -> Result<Vec<Table>> {
        let mut solver = Solver::new(GRID);
        let [dense, _] = solver.observe(&truth(TRUE_MODES))?;
        let [_, sparse] = solver.observe(&truth(ALL_MODES))?;
        Ok(vec![
            Table::new("dense.csv").noise_levels(&dense, &[5]),
            Table::new("sparse.csv").noise_levels(&sparse, &[1, 5]),
        ])
    }

    fn score(&self, calibration: &Calibration) -> Result<Value> {
        let (waves, truth) = (waves(), truth(ALL_MODES));
        let field = amplitudes(&waves, &calibration.estimate("modes")?)?;
        let true_field = amplitudes(&waves, &truth)?;
        Ok(json!({
            "field_error": relative_error(&field, &true_field[..TRUE_MODES]),
            "field_error_all_modes": relative_error(&field, &true_field),
            "within_three_sd": calibration.within_three_sd("modes", &truth)?,
        }))
    }
}

/// Draws from N(0, 2 pi^2).
fn truth(modes: usize) -> Vec<f64> {
    normals(TRUTH_SEED, modes).iter().map(|draw| SQRT_2 * PI * draw).collect()
}

/// The set K of FLAT (4.4), by falling eigenvalue.
fn waves() -> Vec<[i32; 2]> {
    let mut waves: Vec<[i32; 2]> = (-HIGHEST..=HIGHEST)
        .flat_map(|a| (-HIGHEST..=HIGHEST).map(move |b| [a, b]))
        .filter(|&[a, b]| a + b > 0 || (a + b == 0 && a > 0))
        .collect();
    waves.sort_by_key(|&[a, b]| a * a + b * b);
    waves
}

/// FLAT (4.4): the amplitude of each wave's cosine, then of its sine.
fn amplitudes(waves: &[[i32; 2]], modes: &[f64]) -> Result<Vec<f64>> {
    if !modes.len().is_multiple_of(2) || modes.len() > ALL_MODES {
        return Err(format!("`modes` needs an even size, at most {ALL_MODES}").into());
    }
    let scales = waves.iter().flat_map(|&[a, b]| [SQRT_2 * PI * f64::from(a * a + b * b); 2]);
    Ok(modes.iter().zip(scales).map(|(mode, scale)| mode / scale).collect())
}

struct Solver {
    flow: Flow,
    waves: Vec<[i32; 2]>,
    /// Time steps between readings.
    steps: usize,
}

impl Solver {
    fn new(size: usize) -> Self {
        // Stable at speeds up to about 4, relative to the background.
        Self { flow: Flow::new(size), waves: waves(), steps: size / 8 }
    }

    fn observe(&mut self, modes: &[f64]) -> Result<[Vec<f64>; 2]> {
        let amplitudes = amplitudes(&self.waves, modes)?;
        let pairs = self.waves.iter().zip(amplitudes.chunks(2));
        let waves: Vec<_> = pairs.map(|(&wave, pair)| (wave, pair[0], pair[1])).collect();
        let mut omega = self.flow.vorticity(&waves);
        let mut readings = [Vec::new(), Vec::new()];
        for time in [INTERVAL, 2.0 * INTERVAL] {
            self.flow.advance(&mut omega, INTERVAL, self.steps);
            for (values, side) in readings.iter_mut().zip([8, 4]) {
                values.extend(self.flow.sample(&omega, time, side));
            }
        }
        Ok(readings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_step_resolves_the_truth_far_below_the_noise() {
        let mut solver = Solver::new(GRID);
        let [usual, _] = solver.observe(&truth(TRUE_MODES)).unwrap();
        solver.steps *= 4;
        let [finer, _] = solver.observe(&truth(TRUE_MODES)).unwrap();
        assert!(relative_error(&usual, &finer) < 1e-4);
    }
}

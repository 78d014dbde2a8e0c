//! The papers' source, sensors and truths.

use kalinv_protocol::Answer;
use serde_json::{Value, json};

use super::field::Expansion;
use super::flow::Flow;
use crate::experiment::{Experiment, Model, Result, grid};
use crate::score::{Calibration, relative_error};
use crate::synthetic::{TRUTH_SEED, Table, normals, with_noise};

const CELLS: usize = 80;
/// The sensors divide each side into this many equal parts.
const SENSOR_PARTS: usize = 8;
/// The truth of BKI 4.5 has this many modes. UKI 5.5 adds as many again.
const TRUE_MODES: usize = 128;

/// The `pressure` at 49 sensors, from the `modes` of the log permeability.
pub struct Darcy;

impl Experiment for Darcy {
    fn model(&self) -> Result<Model> {
        let is_valid = |cells: usize| (8..=2048).contains(&cells) && cells.is_multiple_of(8);
        let mut solver = Solver::new(grid(CELLS, is_valid, "a multiple of 8, from 8 to 2048")?)?;
        Ok(Box::new(move |request| {
            Ok(Answer::new().output("pressure", solver.observe(&request.vector("modes")?)?))
        }))
    }

    fn data(&self) -> Result<Vec<Table>> {
        let mut solver = Solver::new(CELLS)?;
        let exact = solver.observe(&normals(TRUTH_SEED, TRUE_MODES))?;
        let rougher = solver.observe(&normals(TRUTH_SEED, 2 * TRUE_MODES))?;
        let side = SENSOR_PARTS - 1;
        let place = |k: usize| (k + 1) as f64 / SENSOR_PARTS as f64;
        let sensors = |file| {
            Table::new(file)
                .column("x1", (0..side * side).map(|k| place(k % side)))
                .column("x2", (0..side * side).map(|k| place(k / side)))
        };
        Ok(vec![
            sensors("pressure.csv").column("noisy", with_noise(&exact, |_| 1.0)),
            sensors("pressure-256-modes.csv").noise_levels(&rougher, &[1, 5]),
        ])
    }

    fn score(&self, calibration: &Calibration) -> Result<Value> {
        let (mean, truth) = (calibration.estimate("modes")?, normals(TRUTH_SEED, 2 * TRUE_MODES));
        let expansion = Expansion::new(mean.len().max(truth.len()), CELLS);
        let (field, true_field) = (expansion.amplitudes(&mean), expansion.amplitudes(&truth));
        Ok(json!({
            "field_error": relative_error(&field, &true_field[..TRUE_MODES]),
            "field_error_256_modes": relative_error(&field, &true_field),
            "within_three_sd": calibration.within_three_sd("modes", &truth)?,
        }))
    }
}

struct Solver {
    cells: usize,
    flow: Flow,
    expansion: Expansion,
}

impl Solver {
    fn new(cells: usize) -> Result<Self> {
        // BKI (64), averaged over a cell so that its jumps need not lie on the grid.
        let share_above = |x2: f64, jump: f64| ((x2 - jump) * cells as f64 + 0.5).clamp(0.0, 1.0);
        let source = |_, x2| 1000.0 * (1.0 + share_above(x2, 4. / 6.) + share_above(x2, 5. / 6.));
        Ok(Self { cells, flow: Flow::new(cells, source)?, expansion: Expansion::new(0, cells) })
    }

    fn observe(&mut self, modes: &[f64]) -> Result<Vec<f64>> {
        if self.expansion.modes() < modes.len() {
            self.expansion = Expansion::new(modes.len(), self.cells);
        }
        self.flow.pressure(&self.expansion.field(modes), SENSOR_PARTS)
    }
}

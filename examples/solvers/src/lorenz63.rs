//! The Lorenz 63 system, seen through its time averages: UKI 5.8.

use kalinv_protocol::Answer;
use serde_json::{Value, json};

use crate::experiment::{Experiment, Model, Result};
use crate::runge_kutta::advance;
use crate::score::Calibration;
use crate::synthetic::Table;

const NAMES: [&str; 3] = ["sigma", "r", "beta"];
const TRUTH: [f64; 3] = [10.0, 28.0, 8.0 / 3.0];
const MOMENTS: [&str; 6] = ["x1", "x2", "x3", "x1_squared", "x2_squared", "x3_squared"];
const START: [f64; 3] = [-8.0, 5.0, 25.0];
const STEP: f64 = 0.01;
/// Steps of spin-up, and of a window of averaging.
const SPIN_UP: usize = 3000;
const WINDOW: usize = 2000;

/// The six `moments` of one window, and `x3` alone, from `sigma`, `r` and `beta`.
pub struct Lorenz63;

impl Experiment for Lorenz63 {
    fn model(&self) -> Result<Model> {
        Ok(Box::new(|request| {
            // The paper keeps the constants positive by their modulus, not by a bound.
            let [sigma, r, beta] = NAMES.map(|name| request.number(name).map(f64::abs));
            let moments = windows([sigma?, r?, beta?], 1)[0];
            Ok(Answer::new().output("moments", moments).output("x3", [moments[2]]))
        }))
    }

    fn data(&self) -> Result<Vec<Table>> {
        let windows = windows(TRUTH, 10);
        let series = |moment: usize| windows.iter().map(move |window| window[moment]);
        let table = (0..)
            .zip(MOMENTS)
            .fold(Table::new("windows.csv"), |table, (k, name)| table.column(name, series(k)));
        Ok(vec![table])
    }

    fn score(&self, calibration: &Calibration) -> Result<Value> {
        let mut errors = json!({});
        for (name, truth) in NAMES.into_iter().zip(TRUTH).filter(|(name, _)| calibration.has(name))
        {
            errors[name] = json!((calibration.estimate(name)?[0].abs() / truth - 1.0).abs());
        }
        Ok(json!({ "relative_error": errors }))
    }
}

/// The first and second moments of each variable, in consecutive windows after the spin-up.
fn windows([sigma, r, beta]: [f64; 3], count: usize) -> Vec<[f64; 6]> {
    let tendency = |&[x, y, z]: &[f64; 3]| [sigma * (y - x), x * (r - z) - y, x * y - beta * z];
    let mut state = START;
    (0..SPIN_UP).for_each(|_| advance(&mut state, STEP, tendency));
    let window = |_| {
        let mut sums = [0.0; 6];
        for _ in 0..WINDOW {
            advance(&mut state, STEP, tendency);
            for (k, x) in state.iter().enumerate() {
                sums[k] += x;
                sums[k + 3] += x * x;
            }
        }
        sums.map(|sum| sum / WINDOW as f64)
    };
    (0..count).map(window).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn below_the_onset_of_chaos_the_moments_are_those_of_a_fixed_point() {
        // x1 = x2 = +-sqrt(beta (r - 1)), and x3 = r - 1.
        let moments = windows([10.0, 5.0, 2.25], 1)[0];
        for (moment, exact) in moments.iter().zip([3.0, 3.0, 4.0, 9.0, 9.0, 16.0]) {
            assert!((moment.abs() - exact).abs() < 1e-9, "{moments:?}");
        }
    }

    #[test]
    fn on_the_attractor_the_long_averages_balance() {
        // The means of d(x1^2)/dt and dx3/dt vanish, so that of x1^2 is beta times that of x3.
        let windows = windows(TRUTH, 50);
        let total = |moment: usize| windows.iter().map(|window| window[moment]).sum::<f64>();
        assert!((total(3) / total(2) / TRUTH[2] - 1.0).abs() < 1e-3);
    }
}

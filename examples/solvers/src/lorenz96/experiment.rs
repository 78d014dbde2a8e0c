//! The paper's statistics of the slow variables.

use std::array;

use kalinv_protocol::Answer;
use serde_json::{Value, json};

use super::systems::{ALL, Closure, SLOW, two_scale};
use crate::experiment::{Experiment, Model, Result};
use crate::runge_kutta::advance;
use crate::score::Calibration;
use crate::synthetic::{TRUTH_SEED, Table, normals};

const STEP: f64 = 5e-3;
/// The paper's length of a run.
const DURATION: f64 = 1000.0;
/// The state is recorded once in this many steps.
const STRIDE: usize = 10;
/// The moments are those of this many slow variables.
const OBSERVED: usize = 4;
/// The seed of every start but the truth's.
const OTHER_SEED: u64 = 3;

type Trajectory = Vec<[f64; SLOW]>;

/// Four first and ten second `moments` over a run of length `duration`, from the `closure`.
pub struct Lorenz96;

impl Experiment for Lorenz96 {
    fn model(&self) -> Result<Model> {
        Ok(Box::new(|request| {
            let duration = request.number("duration")?;
            if !(1.0..=1e5).contains(&duration) {
                return Err("`duration` must be from 1 to 100000".into());
            }
            let trajectory = reduced_run(&request.vector("closure")?, duration)?;
            Ok(Answer::new().output("moments", moments(&trajectory)))
        }))
    }

    fn data(&self) -> Result<Vec<Table>> {
        let exact = moments(&two_scale_run(TRUTH_SEED));
        Ok(vec![Table::new("moments.csv").noise_levels(&exact, &[1, 2, 5])])
    }

    fn score(&self, calibration: &Calibration) -> Result<Value> {
        let truth = two_scale_run(TRUTH_SEED);
        let knots = calibration.estimate("closure")?;
        let measure = |run: Trajectory| {
            let values = run.as_flattened();
            let count = values.len() as f64;
            let mean = values.iter().sum::<f64>() / count;
            let variance = values.iter().map(|x| (x - mean).powi(2)).sum::<f64>() / count;
            json!({"mean": mean, "sd": variance.sqrt(), "distance": total_variation(&run, &truth)})
        };
        Ok(json!({
            "learned_closure": measure(reduced_run(&knots, DURATION)?),
            "no_closure": measure(reduced_run(&vec![0.0; knots.len()], DURATION)?),
            "two_scale_from_another_start": measure(two_scale_run(OTHER_SEED)),
        }))
    }
}

fn two_scale_run(seed: u64) -> Trajectory {
    let draws = normals(seed, ALL);
    let start = array::from_fn(|k| if k < SLOW { draws[k] } else { 0.01 * draws[k] });
    run(start, DURATION, two_scale)
}

fn reduced_run(knots: &[f64], duration: f64) -> Result<Trajectory> {
    let (closure, draws) = (Closure::new(knots)?, normals(OTHER_SEED, SLOW));
    Ok(run(array::from_fn(|k| draws[k]), duration, |x| closure.reduced(x)))
}

fn run<const N: usize>(
    mut state: [f64; N],
    duration: f64,
    tendency: impl Fn(&[f64; N]) -> [f64; N],
) -> Trajectory {
    let record = |_| {
        (0..STRIDE).for_each(|_| advance(&mut state, STEP, &tendency));
        array::from_fn(|k| state[k])
    };
    (0..(duration / STEP).round() as usize / STRIDE).map(record).collect()
}

/// The means of X_i, then those of X_i X_j for j >= i.
fn moments(trajectory: &Trajectory) -> Vec<f64> {
    let mean = |f: &dyn Fn(&[f64; SLOW]) -> f64| {
        trajectory.iter().map(f).sum::<f64>() / trajectory.len() as f64
    };
    let pairs = (0..OBSERVED).flat_map(|i| (i..OBSERVED).map(move |j| (i, j)));
    let second = pairs.map(|(i, j)| mean(&|x| x[i] * x[j]));
    (0..OBSERVED).map(|i| mean(&|x| x[i])).chain(second).collect()
}

/// The share of probability that two runs put in different places, in bins of width 1.
fn total_variation(a: &Trajectory, b: &Trajectory) -> f64 {
    let mut excess = [0.0; 80];
    for (values, sign) in [(a.as_flattened(), 1.0), (b.as_flattened(), -1.0)] {
        for x in values {
            excess[((x + 40.0) as usize).min(excess.len() - 1)] += sign / values.len() as f64;
        }
    }
    excess.iter().map(|share: &f64| share.abs()).sum::<f64>() / 2.0
}

//! Seeded smooth models with a known posterior, and ways to make them rough.

use kalinv_core::nalgebra::{DMatrix, DVector};
use kalinv_core::{Prior, Problem};
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use xxhash_rust::xxh3::xxh3_64;

use crate::support::{Gaussian, flat, normal, problem};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Roughness {
    /// New noise in every run.
    Random,
    /// Noise that is a fixed function of the rough parameters.
    Chaotic,
    /// The same, as one pattern of the outputs times one number.
    Correlated,
    /// Sines of the rough parameters, with periods of a hundredth to a third of their sds.
    Wiggles,
    /// The rough parameters are rounded to 0.3 to 3 of their sds, given the others.
    RoundedInputs,
    /// They are cut down to whole steps of 1 to 4 such sds.
    Steps,
    /// The rough outputs are rounded to 0.3 to 3 noise sds.
    RoundedOutputs,
    /// One output is -1e30 or -9999, beyond 1.5 sds from the answer or in one run in ten.
    Marker,
}

pub const KINDS: [Roughness; 8] = [
    Roughness::Random,
    Roughness::Chaotic,
    Roughness::Correlated,
    Roughness::Wiggles,
    Roughness::RoundedInputs,
    Roughness::Steps,
    Roughness::RoundedOutputs,
    Roughness::Marker,
];

/// The outputs are A f(t) with unit noise, where f is the identity or (exp(t / 2) - 1) * 2. The
/// calibration sees t in shuffled order and random units.
pub struct Case {
    pub problem: Problem,
    /// Of the smooth model, in t: exact if it is linear, else Gauss-Newton's at the mode.
    pub posterior: Gaussian,
    kind: Roughness,
    seed: u64,
    matrix: DMatrix<f64>,
    curved: bool,
    order: Vec<usize>,
    units: Vec<f64>,
    /// The first so many parameters are rough, and the first so many outputs.
    rough: (usize, usize),
    /// From 0 to 1, across the range of the kind.
    strength: f64,
    /// Each parameter's sd, given the others.
    conditional_sd: DVector<f64>,
}

fn log_uniform(low: f64, high: f64, share: f64) -> f64 {
    low * (high / low).powf(share)
}

fn feature(t: f64, curved: bool) -> f64 {
    if curved { 2.0 * (t / 2.0).exp_m1() } else { t }
}

impl Case {
    pub fn new(kind: Roughness, seed: u64) -> Self {
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        let n = rng.random_range(1..=6);
        let m = n * [1, 3, 10, 30][rng.random_range(0..4)] + rng.random_range(0..3);
        let mut rough = (rng.random_range(1..=n), m);
        let mut matrix = normal(seed, m, n) + DMatrix::identity(m, n) * 2.0 * (m as f64).sqrt();
        // Half of the time the smooth parameters have outputs of their own.
        if rough.0 < n && rng.random_bool(0.5) {
            rough.1 = m * rough.0 / n;
            matrix = normal(seed, m, n).map_with_location(|row, column, entry| {
                let own_row = if column < rough.0 { column } else { m - n + column };
                let entry = entry + if row == own_row { 3.0 } else { 0.0 };
                if (row < rough.1) == (column < rough.0) { entry } else { 0.0 }
            });
        } else if n > 1 && rng.random_bool(0.5) {
            let mixed = matrix.column(0) * 2.0 + matrix.column(n - 1);
            matrix.set_column(n - 1, &mixed);
        }
        for mut column in matrix.column_iter_mut() {
            column *= log_uniform(8.0, 300.0, rng.random()) / column.norm();
        }
        let (curved, is_flat) = (rng.random_bool(0.5), rng.random_bool(0.25));
        let truth = normal(seed + 1, n, 1).map(|t| t.clamp(-1.5, 1.5));
        let data =
            (&matrix * truth.map(|t| feature(t, curved)) + normal(seed + 2, m, 1)).column(0).into();
        let solve = |curved| gauss_newton(&matrix, &data, truth.column(0).into(), curved, is_flat);
        // Noise can put the data below all that the curved model gives.
        let curved = curved && solve(true).is_some();
        let (posterior, precision) = solve(curved).unwrap();

        let mut order: Vec<usize> = (0..n).collect();
        order.shuffle(&mut rng);
        let units: Vec<f64> = (0..n).map(|_| log_uniform(1e-6, 1e6, rng.random())).collect();
        // A start that lies within one ripple sees a smooth model with many minima.
        let narrowest = if kind == Roughness::Wiggles { 0.02 } else { 1e-3 };
        let start_sd = [None, None, Some(0.1), Some(narrowest)][rng.random_range(0..4)];
        let mut prior = |unit: &f64| {
            let start = unit * rng.random_range(-1.0..1.0);
            match start_sd {
                _ if is_flat => flat(start, unit * start_sd.unwrap_or(0.3_f64).max(0.02)),
                Some(sd) => Prior::normal(0.0, *unit)
                    .unwrap()
                    .starting_at(Some(start), Some(sd * unit))
                    .unwrap(),
                None => Prior::normal(0.0, *unit).unwrap(),
            }
        };
        let problem = problem(units.iter().map(&mut prior).collect(), data.as_slice(), 1.0);
        let conditional_sd = precision.diagonal().map(|entry| entry.sqrt().recip());
        let strength = rng.random();
        Self {
            problem,
            posterior,
            kind,
            seed,
            matrix,
            curved,
            order,
            units,
            rough,
            strength,
            conditional_sd,
        }
    }

    /// A point of the calibration as t.
    pub fn own(&self, point: &[f64]) -> DVector<f64> {
        let mut t = DVector::zeros(point.len());
        (0..point.len()).for_each(|place| t[self.order[place]] = point[place] / self.units[place]);
        t
    }

    /// The outputs of the run with this number.
    pub fn model(&self, point: &[f64], run: u64) -> Vec<f64> {
        let (mut t, (parameters, outputs)) = (self.own(point), self.rough);
        let between = |low, high| log_uniform(low, high, self.strength);
        let bytes: Vec<u8> = t.iter().take(parameters).flat_map(|t| t.to_le_bytes()).collect();
        let (of_point, of_run) = (xxh3_64(&bytes), self.seed << 32 | run);
        for (t, sd) in t.iter_mut().zip(&self.conditional_sd).take(parameters) {
            let (digit, step) = (sd * between(0.3, 3.0), sd * between(1.0, 4.0));
            match self.kind {
                Roughness::RoundedInputs => *t = (*t / digit).round() * digit,
                Roughness::Steps => *t = (*t / step).floor() * step + step / 2.0,
                _ => {}
            }
        }
        let mut y = &self.matrix * t.map(|t| feature(t, self.curved));
        let share = between(0.05, 1.0);
        let noise = match self.kind {
            Roughness::Random => normal(of_run, outputs, 1) * share,
            Roughness::Chaotic => normal(of_point, outputs, 1) * share,
            Roughness::Correlated => {
                normal(self.seed, outputs, 1).normalize() * normal(of_point, 1, 1) * (1.5 * share)
            }
            Roughness::Wiggles => {
                let in_sds = t.component_div(&self.conditional_sd);
                let waves = normal(self.seed + 3, outputs, parameters).map(|draw| {
                    std::f64::consts::TAU
                        / log_uniform(0.01, 0.3, draw.abs().fract()).copysign(draw)
                });
                (waves * in_sds.rows_range(..parameters))
                    .map(|phase| share * phase.sin())
                    .resize(outputs, 1, 0.0)
            }
            _ => DMatrix::zeros(outputs, 1),
        };
        for (y, noise) in y.iter_mut().zip(&noise) {
            let digit = between(0.3, 3.0);
            let rounds = self.kind == Roughness::RoundedOutputs;
            *y = if rounds { (*y / digit).round() * digit } else { *y + noise };
        }
        if self.kind == Roughness::Marker && self.is_marked(&t, of_point) {
            y[0] = if self.seed % 4 < 2 { -1e30 } else { -9999.0 };
        }
        y.as_slice().to_vec()
    }

    /// The start is spared, so that there is somewhere to begin.
    fn is_marked(&self, t: &DVector<f64>, of_point: u64) -> bool {
        let (start, answer) = (self.own(self.problem.start()), self.posterior.mean[0]);
        let beyond = (t[0] - answer) * (answer - start[0]).signum();
        if self.seed.is_multiple_of(2) {
            beyond > 1.5 * self.posterior.covariance[(0, 0)].sqrt()
        } else {
            of_point.is_multiple_of(10) && t[0] != start[0]
        }
    }
}

/// The mode with the inverse of the precision there, and that precision, if there is a mode.
fn gauss_newton(
    matrix: &DMatrix<f64>,
    data: &DVector<f64>,
    mut t: DVector<f64>,
    curved: bool,
    is_flat: bool,
) -> Option<(Gaussian, DMatrix<f64>)> {
    let prior = DMatrix::identity(t.len(), t.len()) * f64::from(!is_flat);
    let mut precision = prior.clone();
    for _ in 0..50 {
        let slopes = t.map(|t| if curved { (t / 2.0).exp() } else { 1.0 });
        let jacobian = matrix * DMatrix::from_diagonal(&slopes);
        let residual = matrix * t.map(|t| feature(t, curved)) - data;
        precision = jacobian.tr_mul(&jacobian) + &prior;
        t -= precision.clone().lu().solve(&(jacobian.tr_mul(&residual) + &prior * &t))?;
    }
    let covariance = precision.clone().try_inverse()?;
    t.iter().all(|t| t.abs() < 10.0).then_some((Gaussian { mean: t, covariance }, precision))
}

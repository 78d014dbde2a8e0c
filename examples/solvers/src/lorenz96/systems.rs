//! The two-scale system, UKI (52), and the reduced one with its closure.

use std::array;

use crate::experiment::Result;

/// K, the number of slow variables.
pub(super) const SLOW: usize = 8;
/// J, the number of fast variables for each slow one.
const FAST_EACH: usize = 32;
const FAST: usize = SLOW * FAST_EACH;
/// The slow variables, then the fast ones.
pub(super) const ALL: usize = SLOW + FAST;
const FORCING: f64 = 20.0;
/// c and b. With h = 1 the coupling h c / b is 1.
const SCALE: f64 = 10.0;

/// The closure's elements cover (-REACH, REACH).
const REACH: f64 = 20.0;
const ELEMENTS: usize = 5;
const WIDTH: f64 = 2.0 * REACH / ELEMENTS as f64;

fn slow_tendency(x: &[f64], k: usize) -> f64 {
    let at = |shift: usize| x[(k + shift) % SLOW];
    at(SLOW - 1) * (at(1) - at(SLOW - 2)) - x[k] + FORCING
}

pub(super) fn two_scale(state: &[f64; ALL]) -> [f64; ALL] {
    let (x, y) = state.split_at(SLOW);
    array::from_fn(|index| match index.checked_sub(SLOW) {
        None => slow_tendency(x, index) - y[index * FAST_EACH..][..FAST_EACH].iter().sum::<f64>(),
        Some(j) => {
            let at = |shift: usize| y[(j + shift) % FAST];
            SCALE * (SCALE * at(1) * (at(FAST - 1) - at(2)) - y[j]) + x[j / FAST_EACH]
        }
    })
}

/// A cubic Hermite spline, constant outside its elements.
pub(super) struct Closure {
    /// Each element's coefficients, in a coordinate that runs from 0 to 1 along it.
    cubics: [[f64; 4]; ELEMENTS],
}

impl Closure {
    /// `knots` holds the value and the slope at each knot, from the left.
    pub(super) fn new(knots: &[f64]) -> Result<Self> {
        let size = 2 * (ELEMENTS + 1);
        if knots.len() != size {
            return Err(format!("`closure` needs size = {size}, not {}", knots.len()).into());
        }
        let cubics = array::from_fn(|element| {
            let [left, from, right, to] = array::from_fn(|k| knots[2 * element + k]);
            let (rise, from, to) = (right - left, from * WIDTH, to * WIDTH);
            [left, from, 3.0 * rise - 2.0 * from - to, from + to - 2.0 * rise]
        });
        Ok(Self { cubics })
    }

    fn at(&self, x: f64) -> f64 {
        let place = (x.clamp(-REACH, REACH) + REACH) / WIDTH;
        let element = (place as i32).min(ELEMENTS as i32 - 1);
        let (t, [a, b, c, d]) = (place - f64::from(element), self.cubics[element as usize]);
        a + t * (b + t * (c + t * d))
    }

    pub(super) fn reduced(&self, x: &[f64; SLOW]) -> [f64; SLOW] {
        array::from_fn(|k| slow_tendency(x, k) + self.at(x[k]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::synthetic::normals;

    #[test]
    fn only_forcing_and_damping_change_the_energy() {
        let state: [f64; ALL] = normals(3, ALL).try_into().unwrap();
        let power: f64 = state.iter().zip(two_scale(&state)).map(|(x, rate)| x * rate).sum();
        let slow: f64 = state[..SLOW].iter().map(|x| 20.0 * x - x * x).sum();
        let fast: f64 = state[SLOW..].iter().map(|y| -10.0 * y * y).sum();
        assert!((power - slow - fast).abs() < 1e-9);
    }

    #[test]
    fn the_uniform_steady_state_is_at_rest() {
        // Y = X / c, and F = X + J Y.
        let state = array::from_fn(|k| if k < SLOW { 20.0 / 4.2 } else { 2.0 / 4.2 });
        assert!(two_scale(&state).iter().all(|rate| rate.abs() < 1e-12));
    }

    #[test]
    fn the_closure_reproduces_a_cubic() {
        let knots = [-20.0_f64, -12.0, -4.0, 4.0, 12.0, 20.0].map(|x| [x.powi(3), 3.0 * x * x]);
        let closure = Closure::new(knots.as_flattened()).unwrap();
        for x in [-20.0_f64, -7.3, 0.5, 19.0, 20.0] {
            assert!((closure.at(x) - x.powi(3)).abs() < 1e-9);
        }
        assert_eq!(closure.at(25.0), closure.at(20.0));
    }
}

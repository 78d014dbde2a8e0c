//! The classical fourth-order Runge-Kutta method.

use std::array;

/// Advances `state` by `step` along `tendency`.
pub(crate) fn advance<const N: usize>(
    state: &mut [f64; N],
    step: f64,
    tendency: impl Fn(&[f64; N]) -> [f64; N],
) {
    let ahead = |slope: &[f64; N], by: f64| array::from_fn(|i| state[i] + by * slope[i]);
    let k1 = tendency(state);
    let k2 = tendency(&ahead(&k1, step / 2.0));
    let k3 = tendency(&ahead(&k2, step / 2.0));
    let k4 = tendency(&ahead(&k3, step));
    *state = ahead(&array::from_fn(|i| k1[i] + 2.0 * (k2[i] + k3[i]) + k4[i]), step / 6.0);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logistic_equation_converges_at_fourth_order() {
        let error = |steps: u32| {
            let mut state = [0.1];
            (0..steps).for_each(|_| advance(&mut state, 2.0 / f64::from(steps), |[x]| [x - x * x]));
            (state[0] - 1.0 / (1.0 + 9.0 * (-2.0_f64).exp())).abs()
        };
        assert!(((error(20) / error(40)).log2() - 4.0).abs() < 0.1);
    }
}

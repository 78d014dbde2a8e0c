//! A pseudo-spectral solver for two-dimensional vorticity on a periodic square of side 2 pi.

use std::f64::consts::TAU;

use rustfft::num_complex::Complex64;

use super::fourier::Fourier;

const VISCOSITY: f64 = 0.01;
/// Both components of the background velocity.
const BACKGROUND: f64 = TAU;

/// The Fourier coefficients of the vorticity, in the frame that moves with the background.
/// There the background drops out of the equation, and does not limit the time step.
pub(super) type Vorticity = Vec<Complex64>;

pub(super) struct Flow {
    fourier: Fourier,
    wavenumbers: Vec<[i32; 2]>,
    /// Takes each mode of the vorticity to that of u + iv.
    velocity: Vec<Complex64>,
}

impl Flow {
    pub(super) fn new(size: usize) -> Self {
        let fourier = Fourier::new(size);
        let wavenumbers = fourier.wavenumbers();
        let velocity = |&[a, b]: &[i32; 2]| {
            Complex64::new(a.into(), b.into()) / f64::from((a * a + b * b).max(1))
        };
        Self { velocity: wavenumbers.iter().map(velocity).collect(), fourier, wavenumbers }
    }

    /// The sum of the waves c cos(k.x) + s sin(k.x), each given as (k, c, s), that the grid keeps.
    pub(super) fn vorticity(&self, waves: &[([i32; 2], f64, f64)]) -> Vorticity {
        let count = self.wavenumbers.len();
        let mut vorticity = vec![Complex64::ZERO; count];
        for &(wavenumber, cosine, sine) in waves {
            if let Ok(mode) = self.wavenumbers.binary_search(&wavenumber) {
                vorticity[mode] += Complex64::new(cosine, -sine) / 2.0;
                vorticity[count - 1 - mode] += Complex64::new(cosine, sine) / 2.0;
            }
        }
        vorticity
    }

    /// Fourth-order Runge-Kutta, with viscosity taken exactly by an integrating factor.
    pub(super) fn advance(&mut self, omega: &mut Vorticity, duration: f64, steps: usize) {
        let h = duration / steps as f64;
        let decay = |&[a, b]: &[i32; 2]| (-VISCOSITY * f64::from(a * a + b * b) * h / 2.0).exp();
        let e: Vec<f64> = self.wavenumbers.iter().map(decay).collect();
        for _ in 0..steps {
            let k1 = self.advection(|m| omega[m]);
            let k2 = self.advection(|m| e[m] * (omega[m] + h / 2.0 * k1[m]));
            let k3 = self.advection(|m| e[m] * omega[m] + h / 2.0 * k2[m]);
            let k4 = self.advection(|m| e[m] * (e[m] * omega[m] + h * k3[m]));
            for (m, mode) in omega.iter_mut().enumerate() {
                let halfway = e[m] * (*mode + h / 6.0 * k1[m]) + h / 3.0 * (k2[m] + k3[m]);
                *mode = e[m] * halfway + h / 6.0 * k4[m];
            }
        }
    }

    /// -(v . grad) omega = d_xy (u^2 - v^2) - (d_xx - d_yy) (u v). Both products are parts of
    /// (u + iv)^2, so one transform each way is enough.
    fn advection(&mut self, omega: impl Fn(usize) -> Complex64) -> Vorticity {
        let mut square: Vec<_> = (0..).zip(&self.velocity).map(|(m, v)| v * omega(m)).collect();
        self.fourier.square(&mut square);
        let pairs = square.iter().zip(square.iter().rev());
        let tendency = pairs.zip(&self.wavenumbers).map(|((here, opposite), &[a, b])| {
            let difference = (here + opposite.conj()) / 2.0;
            let product = (here - opposite.conj()) * Complex64::new(0.0, -0.25);
            f64::from(a * a - b * b) * product - f64::from(a * b) * difference
        });
        tendency.collect()
    }

    /// The vorticity at `time` on a fixed grid of `side` x `side` points, row by row.
    pub(super) fn sample(&self, omega: &Vorticity, time: f64, side: usize) -> Vec<f64> {
        let kept = self.wavenumbers.len().isqrt();
        let phases = |point: usize| -> Vec<Complex64> {
            let x = TAU * point as f64 / side as f64 - BACKGROUND * time;
            self.wavenumbers[..kept].iter().map(|k| Complex64::cis(f64::from(k[1]) * x)).collect()
        };
        let phases: Vec<_> = (0..side).map(phases).collect();
        let dot = |a: &[Complex64], b: &[Complex64]| -> Complex64 {
            a.iter().zip(b).map(|(a, b)| a * b).sum()
        };
        let mut values = Vec::new();
        for along_y in &phases {
            let row: Vec<_> = omega.chunks(kept).map(|modes| dot(modes, along_y)).collect();
            values.extend(phases.iter().map(|along_x| dot(&row, along_x).re));
        }
        values
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::score::relative_error;

    fn on_grid(f: impl Fn(f64, f64) -> f64) -> Vec<f64> {
        (0..25).map(|k| f(TAU * f64::from(k % 5) / 5.0, TAU * f64::from(k / 5) / 5.0)).collect()
    }

    #[test]
    fn waves_of_one_length_drift_and_decay_as_in_closed_form() {
        let mut flow = Flow::new(16);
        let mut omega = flow.vorticity(&[([2, 1], 3.0, 0.0), ([1, -2], 0.0, 2.0)]);
        flow.advance(&mut omega, 0.3, 10);
        let exact = on_grid(|x, y| {
            let (x, y) = (x - TAU * 0.3, y - TAU * 0.3);
            (3.0 * (2.0 * x + y).cos() + 2.0 * (x - 2.0 * y).sin()) * (-0.05 * 0.3_f64).exp()
        });
        assert!(relative_error(&flow.sample(&omega, 0.3, 5), &exact) < 1e-12);
    }

    #[test]
    fn two_waves_advect_each_other_as_in_closed_form() {
        let mut flow = Flow::new(16);
        let omega = flow.vorticity(&[([1, 1], 1.0, 0.0), ([1, -2], 0.0, 1.0)]);
        let exact = on_grid(|x, y| {
            let (p, q) = ((x + y).sin(), (x - 2.0 * y).cos());
            let (u, v) = (-p / 2.0 - 2.0 * q / 5.0, p / 2.0 - q / 5.0);
            -(u * (q - p) + v * (-p - 2.0 * q))
        });
        let tendency = flow.advection(|m| omega[m]);
        assert!(relative_error(&flow.sample(&tendency, 0.0, 5), &exact) < 1e-12);
    }

    #[test]
    fn time_steps_converge_at_fourth_order() {
        let after = |steps| {
            let mut flow = Flow::new(16);
            let mut omega = flow.vorticity(&[([1, 0], 2.0, 1.0), ([1, 2], -1.0, 3.0)]);
            flow.advance(&mut omega, 0.5, steps);
            flow.sample(&omega, 0.5, 5)
        };
        let error = |steps| relative_error(&after(steps), &after(256));
        assert!(((error(16) / error(32)).log2() - 4.0).abs() < 0.2);
    }
}

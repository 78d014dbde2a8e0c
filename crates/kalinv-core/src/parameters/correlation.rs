//! Stationary correlation functions.

use libm::{exp, expm1, log1p};

use super::Short;
use crate::Error;

/// A stationary correlation function of distance over length.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Kernel {
    /// exp(-r).
    Exponential,
    /// Matérn, of this smoothness.
    Matern(f64),
    /// exp(-r²/2).
    SquaredExponential,
}

impl Kernel {
    /// The correlation as a function of r², the squared distance over the squared length.
    pub(super) fn function(self) -> Result<Box<dyn Fn(f64) -> f64>, Error> {
        // The cap keeps a polynomial finite where its exponential has underflowed.
        let scaled = |factor: f64, squared: f64| (factor * squared).sqrt().min(1e3);
        Ok(match self {
            Self::SquaredExponential => Box::new(|squared| exp(-0.5 * squared)),
            Self::Exponential | Self::Matern(0.5) => Box::new(|squared| exp(-squared.sqrt())),
            Self::Matern(1.5) => Box::new(move |squared| {
                let x = scaled(3.0, squared);
                (1.0 + x) * exp(-x)
            }),
            Self::Matern(2.5) => Box::new(move |squared| {
                let x = scaled(5.0, squared);
                (1.0 + x + x * x / 3.0) * exp(-x)
            }),
            Self::Matern(smoothness @ 0.1..=100.0) => Box::new(matern(smoothness)),
            Self::Matern(smoothness) => {
                let message = format!(
                    "`smoothness` must be from 0.1 to 100, found {}; a smoother field has the kernel \"squared_exponential\"",
                    Short(smoothness)
                );
                return Err(Error::invalid("smoothness", message));
            }
        })
    }
}

/// The Matérn function is the mean of exp(-r² / 2g) over a gamma variable g of shape ν and mean 1.
/// A trapezoid rule in ln g makes it a sum of Gaussians, which is positive definite however rounded.
fn matern(smoothness: f64) -> impl Fn(f64) -> f64 {
    let step = 0.35 / smoothness.max(1.0).sqrt();
    let reach = 28.0 / smoothness + 8.0 / smoothness.sqrt();
    // From the widest Gaussian to the narrowest: its rate, and its weight.
    let terms: Vec<(f64, f64)> = (-(reach / step) as i32..=(log1p(reach) / step) as i32)
        .rev()
        .map(|node| f64::from(node) * step)
        .map(|u| (0.5 * exp(-u), exp(smoothness * (u - expm1(u)))))
        .collect();
    let total: f64 = terms.iter().map(|(_, weight)| weight).sum();
    move |squared| {
        let felt = terms.iter().take_while(|(rate, _)| rate * squared < 36.0);
        felt.map(|(rate, weight)| weight * exp(-rate * squared)).sum::<f64>() / total
    }
}

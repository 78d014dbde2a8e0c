//! Stationary correlation functions.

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

//! Log-concave densities on the line, and their integrals.

use std::f64::consts::LN_2;

use libm::{exp, expm1, log, log1p, sinh, tanh};

/// The positive nodes of the 16-point Gauss-Legendre rule, with their weights.
const GAUSS_LEGENDRE: [(f64, f64); 8] = [
    (0.09501250983763744, 0.1894506104550685),
    (0.2816035507792589, 0.18260341504492358),
    (0.45801677765722737, 0.16915651939500254),
    (0.6178762444026438, 0.14959598881657674),
    (0.755404408355003, 0.12462897125553388),
    (0.8656312023878318, 0.09515851168249279),
    (0.9445750230732326, 0.062253523938647894),
    (0.9894009349916499, 0.027152459411754096),
];

/// An integral takes a few dozen panels at most, unless its numbers have left floating point.
const MOST_PANELS: usize = 500;

/// A density of u, scaled to be 1 at u = 0.
#[derive(Clone, Copy, Debug)]
pub(super) enum Density {
    /// exp(-(origin + u)² / 2).
    Normal { origin: f64 },
    /// cosh(origin + u)^-ν, since t = √ν sinh(origin + u).
    Student { origin: f64, freedom: f64 },
    /// sign × u is the logarithm of a gamma variable over its mean.
    Gamma { shape: f64, sign: f64 },
    /// sign × u is the logit of a beta variable less that of its mean. Here a ≤ b.
    Beta { a: f64, b: f64, sign: f64 },
}

impl Density {
    /// How far u = 0 lies above the peak.
    pub fn origin(self) -> f64 {
        match self {
            Self::Normal { origin } | Self::Student { origin, .. } => origin,
            Self::Gamma { .. } | Self::Beta { .. } => 0.0,
        }
    }

    pub fn log(self, u: f64) -> f64 {
        match self {
            Self::Normal { origin } => -u * (origin + 0.5 * u),
            Self::Student { origin, freedom } if u.abs() < 1.0 => {
                let half = sinh(0.5 * u);
                -freedom * log1p(2.0 * half * (half + tanh(origin) * (1.0 + half * half).sqrt()))
            }
            Self::Student { origin, freedom } => {
                -freedom * (log_cosh(origin + u) - log_cosh(origin))
            }
            Self::Gamma { shape, sign } => -shape * (expm1(sign * u) - sign * u),
            Self::Beta { a, b, sign } => {
                let (u, mean) = (sign * u, a / (a + b));
                if u < 100.0 {
                    a * u - (a + b) * log1p(mean * expm1(u))
                } else {
                    -b * u - (a + b) * log(mean)
                }
            }
        }
    }

    /// The first derivative of `log`, and minus the second.
    pub fn slope_and_curvature(self, u: f64) -> (f64, f64) {
        match self {
            Self::Normal { origin } => (-(origin + u), 1.0),
            Self::Student { origin, freedom } => {
                let rise = tanh(origin + u);
                (-freedom * rise, freedom * exp(-2.0 * log_cosh(origin + u)))
            }
            Self::Gamma { shape, sign } => (-sign * shape * expm1(sign * u), shape * exp(sign * u)),
            Self::Beta { a, b, sign } => {
                let u = (sign * u).min(300.0);
                let divisor = b + a * exp(u);
                (-sign * a * b * expm1(u) / divisor, (a + b) * a * b * exp(u) / (divisor * divisor))
            }
        }
    }

    /// How far from u one panel is exact to rounding. Besides slope and curvature, the distance to
    /// the knee limits it: there a straight tail bends, and complex singularities lie near.
    pub fn panel_width(self, u: f64) -> f64 {
        let room = |to_knee: f64| (0.6 * to_knee).max(3.0);
        let room = match self {
            Self::Normal { .. } => f64::INFINITY,
            Self::Student { origin, freedom } => {
                0.5 * room(2.0 * (origin + u).abs() - log(4.0 * freedom).max(0.0))
            }
            Self::Gamma { shape, sign } => room(-sign * u - log(shape)),
            Self::Beta { a, b, sign } => room((sign * u + log(a / b)).abs() - log(a + b).max(0.0)),
        };
        let (slope, curvature) = self.slope_and_curvature(u);
        1.0 / (slope.abs() / 12.0 + curvature.sqrt() / 5.0 + 1.0 / room)
    }

    /// The integral of exp(log(u) - level) between two points, in either order. `to` may be
    /// infinite, and should be the end with less density.
    pub fn mass(self, from: f64, to: f64, level: f64) -> f64 {
        let direction = 1_f64.copysign(to - from);
        let density = |u: f64| exp(self.log(u) - level);
        let (mut at, mut sum, mut stretch) = (from, 0.0, 1.0);
        for _ in 0..MOST_PANELS {
            let next = at + direction * stretch * self.panel_width(at);
            let next = if direction * (to - next) > 0.0 { next } else { to };
            let (middle, half) = (0.5 * (at + next), 0.5 * (next - at));
            let pair = |&(node, weight): &(f64, f64)| {
                weight * (density(middle - half * node) + density(middle + half * node))
            };
            sum += half.abs() * GAUSS_LEGENDRE.iter().map(pair).sum::<f64>();
            if next == to {
                break;
            }
            // What is left lies under the tangent of the log density, and needs fewer digits as it dwindles.
            let (height, fall) = (density(next), -direction * self.slope_and_curvature(next).0);
            if height <= 2e-17 * sum * fall {
                break;
            }
            stretch = if height <= 1e-6 * sum * fall { 1.6 } else { 1.0 };
            at = next;
        }
        sum
    }
}

fn log_cosh(u: f64) -> f64 {
    if u.abs() < 20.0 { log1p(2.0 * sinh(0.5 * u).powi(2)) } else { u.abs() - LN_2 }
}

//! Priors that are exact through their quantile function Q: a standard normal z maps to Q(Φ(z)).
//!
//! Each has a coordinate in which its density is log-concave. There one quadrature and one
//! iteration serve them all, truncated or not. Every probability is a sum of positive terms, so
//! the tails lose no digits, as differences of distribution functions would.

mod density;
mod law;
mod moments;
mod normal;
mod priors;
mod quantile;

pub(super) use law::Law;
pub(super) use quantile::Exact;

#[cfg(test)]
mod tests;

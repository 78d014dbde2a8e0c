//! Noise that is unknown, correlated, skewed, counted or censored.

mod coverage;
mod exact;
mod kinds;
mod methods;
mod outliers;
mod search;
mod support;
mod warnings;

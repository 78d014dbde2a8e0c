//! What each example's executable can do.

use std::env;
use std::error::Error;

use kalinv_protocol::{Answer, Request};
use serde_json::Value;

use crate::score::Calibration;
use crate::synthetic::Table;

pub(crate) type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// A forward model, set up once for all the requests of a persistent process.
pub(crate) type Model = Box<dyn FnMut(&Request) -> Result<Answer>>;

/// A forward model with a known truth.
pub trait Experiment {
    /// The model, at the resolution that the environment asks for.
    fn model(&self) -> Result<Model>;

    /// The synthetic observations of the truth.
    fn data(&self) -> Result<Vec<Table>>;

    /// How near a calibration came to the truth.
    fn score(&self, calibration: &Calibration) -> Result<Value>;
}

/// The resolution in the variable `GRID`, which `is_valid` must accept, as `rule` says in words.
pub(crate) fn grid(default: usize, is_valid: fn(usize) -> bool, rule: &str) -> Result<usize> {
    let Some(text) = env::var_os("GRID") else { return Ok(default) };
    let size = text.to_str().and_then(|text| text.parse().ok());
    size.filter(|&size| is_valid(size))
        .ok_or_else(|| format!("GRID is {text:?}, and must be {rule}").into())
}

use serde::{Deserialize, Serialize};

use crate::method::{Context, Method, Points, Residuals, Step};
use crate::{Error, Estimate, Settings};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Sampler {}

impl Sampler {
    pub fn new(_context: &Context) -> Result<Self, Error> {
        todo!()
    }

    /// The most points in one batch. Saturates; never allocates.
    pub fn largest_batch(_settings: &Settings, _dimension: usize) -> usize {
        todo!()
    }
}

impl Method for Sampler {
    fn ask(&self, _context: &Context) -> Result<Points, Error> {
        todo!()
    }

    fn tell(
        &mut self,
        _context: &Context,
        _points: &Points,
        _residuals: Residuals,
    ) -> Result<Option<Step>, Error> {
        todo!()
    }

    fn estimate(&self, _context: &Context) -> Estimate {
        todo!()
    }
}

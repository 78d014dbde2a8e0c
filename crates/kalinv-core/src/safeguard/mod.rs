use serde::{Deserialize, Serialize};

use crate::method::{Context, Method, Points, Residuals, Step};
use crate::{Error, Estimate, Settings};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Safeguarded {}

impl Safeguarded {
    pub fn new(_context: &Context) -> Result<Self, Error> {
        todo!()
    }

    /// Whether these settings run here, not as a plain filter.
    pub fn serves(_settings: &Settings) -> bool {
        false
    }
}

impl Method for Safeguarded {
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

//! Stopping a calibration from another thread.

use kalinv_engine::calibration::Switch;
use kalinv_exec::Stop;

/// Stops the [`Calibration`](crate::Calibration) that it came from, which then ends with
/// [`ErrorKind::Cancelled`](crate::ErrorKind::Cancelled) and can be resumed.
///
/// Every call returns at once, and may be made from any thread, before or during the calibration.
/// An analysis that has begun is completed first.
#[derive(Clone, Debug)]
pub struct Canceller(pub(crate) Switch);

impl Canceller {
    /// Starts nothing more, cancels Slurm jobs, and ends local runs: TERM, then KILL after
    /// `[executor] grace`.
    pub fn cancel(&self) {
        self.0.stop(Stop::Cancel);
    }

    /// The same, but Slurm jobs carry on, for a resume to pick up.
    pub fn suspend(&self) {
        self.0.stop(Stop::Leave);
    }

    /// Kills local runs with no grace period. Slurm jobs carry on, unless
    /// [`cancel`](Self::cancel) was called first.
    pub fn kill(&self) {
        self.0.stop(Stop::Now);
    }
}

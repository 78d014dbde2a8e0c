//! The orders to end a batch early.

/// Whether a batch is to end early. It only ever rises.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stop {
    #[default]
    No,
    /// Start nothing. Local runs get TERM, then KILL after the grace period; Slurm jobs carry on.
    Leave,
    /// The same, and Slurm jobs are cancelled.
    Cancel,
    /// Wait for nothing: local runs get KILL.
    Now,
    /// The same, and Slurm jobs are cancelled.
    CancelNow,
}

impl Stop {
    /// The stop that obeys both orders.
    pub fn and(self, other: Self) -> Self {
        match self.max(other) {
            Self::Now if self.cancels_jobs() || other.cancels_jobs() => Self::CancelNow,
            higher => higher,
        }
    }

    pub(crate) fn cancels_jobs(self) -> bool {
        matches!(self, Self::Cancel | Self::CancelNow)
    }
}

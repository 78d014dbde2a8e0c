//! Why a problem was refused, or an inversion could not go on.

/// An error of this crate. Messages give what was found and the remedy.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A prior, a noise model or a setting makes no sense.
    #[error("{message}")]
    #[non_exhaustive]
    Invalid {
        /// The argument at fault, by its config key: `sd`, `lower`, `members`.
        key: &'static str,
        /// What is wrong, and what to write.
        message: String,
    },
    /// So many runs failed that the method has no way forward.
    #[error("{0}")]
    TooManyFailures(String),
    /// The numbers left the range of floating point, or a factorization broke down.
    #[error("{0}")]
    Numerical(String),
}

impl Error {
    pub(crate) fn invalid(key: &'static str, message: impl Into<String>) -> Self {
        Self::Invalid { key, message: message.into() }
    }
}

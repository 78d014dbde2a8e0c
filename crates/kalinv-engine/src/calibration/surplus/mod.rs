//! The outputs of a JSON answer that no datum is compared with, which the archive keeps too.

mod gather;
mod tokens;

pub(super) use gather::Surplus;

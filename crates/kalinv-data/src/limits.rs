//! The sizes past which a file is refused. docs/sources.md states them.

use crate::error::Problem;

/// An answer is streamed, so this bounds time and not memory.
pub const ANSWER_BYTES: u64 = 4 << 30;
/// A table or a JSON source is held in memory.
pub const TEXT_BYTES: u64 = 1 << 30;
pub const TEMPLATE_BYTES: u64 = 256 << 20;
/// Numbers in one source or one Jacobian: 2 GiB of them.
pub const VALUES: usize = 1 << 28;
/// Arrays and objects within each other.
pub const NESTING: usize = 128;

pub fn check_bytes(bytes: u64, limit: u64, what: &str) -> Result<(), Problem> {
    if bytes <= limit {
        return Ok(());
    }
    let (size, limit) = (bytes.div_ceil(1 << 20), limit >> 20);
    Err(format!("has {size} MiB, and the limit for {what} is {limit} MiB").into())
}

/// The number of values in an array of this shape.
pub fn count_values(shape: &[usize]) -> Result<usize, Problem> {
    let count = shape.iter().try_fold(1_usize, |count, &length| count.checked_mul(length));
    count.filter(|&count| count <= VALUES).ok_or_else(|| {
        format!("an array of shape {shape:?} is past the limit of {VALUES} values").into()
    })
}

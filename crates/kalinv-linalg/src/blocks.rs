//! Dividing work among threads in a way that depends on its size alone.

use std::ops::Range;

/// The multiplications worth a task of their own: about five milliseconds.
const TASK_WORK: usize = 1 << 26;

/// Reading a number from memory takes about as long as this many multiplications.
const READ_COST: usize = 16;

/// The height of a block that stays in cache between being filled and being used.
pub(crate) const CACHED_ROWS: usize = 480;

/// How many rows make one task, when each meets a `left` × `right` matrix.
pub(crate) fn rows_per_task(left: usize, right: usize) -> usize {
    let work = left * right + READ_COST * (left + right);
    (TASK_WORK / work.max(1)).max(4 * left.min(right)).max(256)
}

/// Halves `range` until each part is at most `grain` long, and merges the parts' results pairwise.
pub(crate) fn reduce<T: Send>(
    range: Range<usize>,
    grain: usize,
    leaf: &(dyn Fn(Range<usize>) -> T + Sync),
    merge: &(dyn Fn(T, T) -> T + Sync),
) -> T {
    if range.len() <= grain {
        return leaf(range);
    }
    let middle = range.start + range.len() / 2;
    let (first, second) = rayon::join(
        || reduce(range.start..middle, grain, leaf, merge),
        || reduce(middle..range.end, grain, leaf, merge),
    );
    merge(first, second)
}

//! Random streams that depend on the seed and on their purpose, never on what was drawn before.

use nalgebra::DMatrix;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

/// The stream for one `purpose` (at most 8 bytes count) and `index`, such as a member, in one batch.
///
/// Streams are derived rather than stored, so a checkpoint needs no generator state.
pub(crate) fn stream(seed: u64, batch: u64, purpose: &str, index: u64) -> ChaCha8Rng {
    let mut key = [0; 32];
    key[..8].copy_from_slice(&seed.to_le_bytes());
    key[8..16].copy_from_slice(&batch.to_le_bytes());
    key[16..24].copy_from_slice(&index.to_le_bytes());
    key[24..].iter_mut().zip(purpose.bytes()).for_each(|(slot, byte)| *slot = byte);
    ChaCha8Rng::from_seed(key)
}

/// A matrix of independent standard normal draws, filled column by column.
pub(crate) fn standard_normal(rng: &mut ChaCha8Rng, rows: usize, columns: usize) -> DMatrix<f64> {
    DMatrix::from_iterator(rows, columns, StandardNormal.sample_iter(rng).take(rows * columns))
}

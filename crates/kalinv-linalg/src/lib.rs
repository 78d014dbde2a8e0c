//! Dense products and factorizations of nalgebra matrices, computed by faer.
//!
//! faer is instantiated here once, and optimized in every profile. Large work is cut into blocks
//! whose sizes depend on the shapes alone, and the blocks' results are combined in a fixed order,
//! so no result depends on the number of threads. Small work starts no thread.
//!
//! Arguments are anything that converts to an [`Operand`]: `&matrix`, `&vector`, a view such as
//! `matrix.columns(1, 3)`, or [`transposed`] of those. Shapes that do not agree are a panic.

#![warn(missing_docs)]

mod blocks;
mod factorize;
mod householder;
mod memory;
mod operand;
mod overwrite;
mod product;
mod tall;

pub use factorize::{
    Breakdown, Eigen, Svd, cholesky, qr, solve_lower, solve_upper, svd, symmetric_eigen,
};
pub use memory::{copy, zeros};
pub use operand::{Operand, transposed};
pub use overwrite::{RowMap, overwrite_with_product};
pub use product::{add_product, apply, product};
pub use tall::{Tall, gram, qr_r};

//! Takes the state of kalinv-core through a checkpoint's encoding, for its tests.
//!
//! The code that serde generates for it is larger than the core itself. Here it is compiled once and
//! unoptimized. In the tests, it would be optimized for each of their binaries.

use kalinv_core::{Inversion, Problem, Standing};

pub trait Stored {
    /// Written, and read back.
    fn stored(&self) -> Self;
}

// A generic function would be compiled where it is called.
macro_rules! stored {
    ($($state:ty),*) => {$(
        impl Stored for $state {
            fn stored(&self) -> Self {
                let bytes = rmp_serde::to_vec_named(self).expect("it can be written");
                rmp_serde::from_slice(&bytes).expect("it can be read")
            }
        }
    )*};
}

stored!(Inversion, Problem, Standing);

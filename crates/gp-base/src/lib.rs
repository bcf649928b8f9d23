//! What every eigenfield crate stands on: errors, warnings and random numbers.
//!
//! The hidden modules hold threads, vector dispatch and linear algebra. They are shared with the other eigenfield
//! crates, and are not part of the stable API.

#[doc(hidden)]
pub mod cancel;
mod dense;
mod error;
mod factorisation;
#[doc(hidden)]
pub mod memory;
mod random;
#[doc(hidden)]
pub mod sequence;
#[doc(hidden)]
pub mod simd;
#[doc(hidden)]
pub mod sparse;
mod substitution;
#[doc(hidden)]
pub mod text;
#[doc(hidden)]
pub mod threads;
mod tiles;
mod warning;

pub use error::{Breakdown, Error};
pub use random::Random;
pub use warning::Warning;

/// Dense linear algebra.
#[doc(hidden)]
pub mod linalg {
    pub use crate::dense::*;
    pub use crate::factorisation::Factorisation;
    pub use crate::tiles::{Product, SMALL, padded};
}

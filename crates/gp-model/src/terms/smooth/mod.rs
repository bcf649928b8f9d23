//! A smooth term: a Gaussian process, computed exactly or on a basis.

mod nonstationary;
mod prior;
mod process;
mod summand;

pub(crate) use nonstationary::{Nonstationary, NonstationaryFactor};
pub(crate) use prior::MAX_EXACT_ROWS;
pub(crate) use process::{Smooth, SmoothFactor, SmoothInput};

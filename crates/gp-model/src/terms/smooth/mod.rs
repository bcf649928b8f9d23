//! A smooth term: a Gaussian process, computed exactly or on a basis.

mod needs;
mod nonstationary;
mod prior;
mod process;
mod summand;

pub use needs::Needs;
pub use nonstationary::{Nonstationary, NonstationaryFactor};
pub use prior::MAX_EXACT_ROWS;
pub use process::{Smooth, SmoothFactor, SmoothInput};

//! A smooth term: a Gaussian process, computed exactly or on a basis.

mod chain;
mod cycle;
mod levels;
mod needs;
mod nonstationary;
mod prior;
mod process;
mod scales;
mod series;
mod summand;

pub use chain::{ChainForm, MOST_HARMONICS, variance_beyond_harmonics};
pub use cycle::{Cycle, CycleFactor};
pub use levels::{DistanceFactor, Kinship, Loading, MOST_LOADED_LEVELS};
pub use needs::Needs;
pub use nonstationary::{Nonstationary, NonstationaryFactor};
pub use prior::MAX_EXACT_ROWS;
pub use process::{NeighbourUse, Smooth, SmoothFactor, SmoothInput};

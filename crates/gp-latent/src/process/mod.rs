//! Gaussian processes as the prior of a block.

mod kernel_matrices;
mod matern_chain;
mod neighbours;

pub use kernel_matrices::{KernelMatrices, NUGGET};
pub use matern_chain::MaternChain;
pub use neighbours::NeighbourPrior;

//! Gaussian processes as the transitions of a block.

mod kernel_matrices;
mod matern_chain;

pub use kernel_matrices::{KernelMatrices, NUGGET};
pub use matern_chain::MaternChain;

//! A latent Gaussian vector made of blocks: its factor, its evidence, the Laplace approximation and whitening.
//!
//! This crate serves `gp-model`, and none of it is part of the stable API yet.
#![doc(hidden)]

mod back_end;
mod block;
mod dense;
mod engine;
mod local;
mod prior;
mod process;
mod quadratic;
mod solver;
mod sparse;
mod sparsity;

pub use back_end::{BackEnd, Informed, WeightSummary};
pub use block::{Block, BlockColumns, Correlation, Role, Scales, Shape, Transitions};
pub use dense::DenseEngine;
pub use engine::Engine;
pub use local::LocalColumns;
pub use prior::WeightPrior;
pub use process::{CoupledChains, KernelMatrices, LEAST_VARIANCE, MarkovChain, NUGGET, NeighbourPrior};
pub use quadratic::{Quadratic, RowLikelihood};
pub use solver::{
    Conditional, ConditionalSolver, EvidenceSolver, ExactTerms, Frozen, GaussianData, GaussianRows, GaussianSolver,
    JointSolver, LaplaceSolver, Residuals, Response,
};
pub use sparse::{
    EliminationCost, Refactored, RowMoments, SparseEngine, Targets, elimination_cost, semidefinite_cholesky,
};
pub use sparsity::{Chain, Sparsity, Units};

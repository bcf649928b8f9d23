//! The sparse back end, whose cost follows the entries of its factor.
//!
//! Weights with local columns are the *nodes* of a sparse matrix, and are eliminated first. What that leaves of the
//! likelihood is a quadratic in the other, *dense* weights, which goes to the dense back end's factorisation.
//!
//! An independent weight is divided by its scale, so its prior adds 1 to the diagonal. A correlated block has the prior
//! Bx = e, where B = I - T holds the transitions, and the innovations e have block-diagonal covariance D. Its precision
//! BᵀD⁻¹B is never formed: for a smooth Matérn chain that grows as (lengthscale/gap)⁵, and would swamp the likelihood
//! wherever two inputs are close. Each state gets a *multiplier* μ = D⁻¹Bx instead, and the matrix is
//!
//! ```text
//! K = | H   Bᵀ |
//!     | B  -D  |
//! ```
//!
//! for the likelihood's curvature H. Then |det K| = det D · det(H + BᵀD⁻¹B), and the corner of K⁻¹ is the posterior
//! covariance. If a chain is eliminated in the order of its input, multipliers before states, the pivots are the
//! Kalman filter's predicted covariances and filtered precisions. So the factor is as stable as that filter. Only at
//! a gap that is wide enough may the `ordering` depart from that.
//!
//! A block of nearest neighbours has a sparse precision, which joins H as it is. If the block's sites are the only
//! nodes, its factor may be incomplete, and then costs only as much as the neighbours themselves.

mod back_end;
mod dependence;
mod engine;
mod information;
mod informed_weights;
mod innovations;
mod inversion;
mod last_matrix;
mod nearby;
mod neighbours;
mod node_factor;
mod non_centred;
mod ordering;
mod pairs;
mod prior_entries;
mod recurrences;
mod row_columns;
mod row_matrices;
mod sampling;
mod targets;
mod unit_roots;
mod whitening;
mod wide;
mod workspace;

pub use engine::{SparseEngine, Targets};
pub(crate) use non_centred::NonCentred;
pub use ordering::{EliminationCost, elimination_cost};
pub(crate) use row_columns::mirror_lower;
pub(crate) use row_matrices::RowMatrices;
pub use targets::{Refactored, RowMoments};
pub use unit_roots::semidefinite_cholesky;
pub(crate) use workspace::SparseBackEnd;

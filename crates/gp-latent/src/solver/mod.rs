//! The evidence of the parameters, and their joint density with the weights, on any back end.

mod averaged;
mod evidence;
mod exact_noise;
mod frozen;
mod gaussian;
mod gaussian_data;
mod independent_noise;
mod joint;
mod laplace;
mod laplace_error;
mod neighbour_noise;
mod noise;
mod non_centred;
mod perturbed;
mod residuals;
mod skeleton;
mod sparse_whitened;
mod whitened;

pub use evidence::{Conditional, EvidenceSolver, Response};
pub use frozen::Frozen;
pub use gaussian::GaussianSolver;
pub use gaussian_data::{ExactTerms, GaussianData, GaussianRows};
pub use joint::{ConditionalSolver, JointSolver};
pub use laplace::LaplaceSolver;
pub use residuals::Residuals;

//! Exact Gaussian and Student-t process regression, on plain matrices and slices.
//!
//! ```
//! use gp_exact::{Covariance, ExactGp, Factor, Matern52, faer::mat};
//!
//! let covariance = Covariance::new(1.0, Factor::new(Matern52, &[0.8]));
//! let x = mat![[0.0], [1.0], [2.5]];
//! let posterior = ExactGp::new(covariance, 0.1).condition(x.as_ref(), &[0.3, 1.1, -0.4])?;
//! let at_one = posterior.predict_latent(mat![[1.0]].as_ref())?[0];
//! assert!((at_one.mean() - 1.1).abs() < 2.0 * at_one.sd());
//! # Ok::<(), gp_exact::Error>(())
//! ```

mod cholesky_route;
mod data;
mod error;
mod freedom;
mod function_space;
mod functionals;
mod joint;
mod limit;
mod limit_kernel;
mod marginal;
mod noise;
mod posterior;
mod regression;
mod route;
mod stable;
mod stable_route;
mod state_space;
mod state_space_route;
mod trend;
mod vecchia;
mod whitener;
mod workload;

pub use data::Data;
pub use error::Error;
pub use functionals::Functionals;
pub use gp_kernels::{
    Covariance, Factor, Kernel, Matern, Matern12, Matern32, Matern52, RationalQuadratic, SquaredExponential, faer,
};
pub use joint::Joint;
pub use limit::FlatModel;
pub use marginal::Marginal;
pub use posterior::ExactPosterior;
pub use regression::ExactGp;

/// Shared with the other eigenfield crates, and not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::error::MAX_POINTS;
    pub use crate::freedom::solve_for_freedom;
    pub use crate::function_space::FunctionSpace;
    pub use crate::joint::band_multiple;
    pub use crate::marginal::normal_quantile;
    pub use crate::noise::{Evidence, NoiseScale};
    pub use crate::stable::{Monomial, Stable, Targets};
    pub use crate::state_space::{Messages, Query, StateSpace, Variances};
    pub use crate::vecchia::{
        Change, Conditioning, Kriging, Neighbourhoods, Pattern, PrecisionAdjoint, RootLayout, Sensitivity, Vecchia,
    };
    pub use crate::whitener::{Factored, Whitener};
    pub use crate::workload::Workload;
}

//! Empirical Bayes: hyperparameters that maximise the evidence, with an honest verdict on them.
//!
//! ```
//! use gp_hyper::EmpiricalBayes;
//! use gp_model::{Gp, Model, Table};
//!
//! let x: Vec<f64> = (0..40).map(f64::from).collect();
//! let y = x.iter().map(|x| (x / 4.0).sin() + 0.1 * (x * x).sin());
//! let table = Table::new().column("x", &x).column("y", y);
//! let fit = EmpiricalBayes::new().optimize(&Model::gaussian("y").term(Gp::on(["x"])), &table)?;
//! assert!(fit.is_converged() && fit.parameter("sigma")?.estimate() < 0.1);
//! # Ok::<(), gp_model::Error>(())
//! ```

mod basis;
mod climb;
mod compile;
mod coordinates;
mod criteria;
mod empirical_bayes;
mod fit;
mod flat;
mod freedom;
mod ill_posed;
mod laplace_bias;
mod line_search;
mod method;
mod neighbours;
mod objective;
mod optimum;
mod peak;
mod periodogram;
mod periods;
mod pilot;
mod problem;
mod restart;
mod search;
mod secants;
mod solution;
mod stream;
mod subset;
mod verdict;
mod watch;

pub use empirical_bayes::EmpiricalBayes;
pub use fit::{Estimate, LocalOptimum, PointFit};
pub use ill_posed::ConstantLimit;
pub use method::Method;

/// Shared with the other eigenfield crates, and not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::basis::{Review, Stage};
    pub use crate::objective::if_finite;
    pub use crate::optimum::Optimum;
    pub use crate::peak::Peak;
    pub use crate::problem::Problem;
    pub use crate::search::{DEFAULT_STARTS, Found, Search};
    pub use crate::watch::{Status, Watch};
}

//! Gaussian-process models: what the modeller says, compiled to a log density, and predictions.
//!
//! A [`Model`] names columns of a [`Table`]. `gp-hyper` optimises it, and `gp-mcmc` samples it.
//!
//! ```
//! use gp_model::{Gp, Matern52, Model, Periodic, Prior, Term};
//!
//! let model = Model::poisson("visits")
//!     .term(Gp::on(["day"]).kernel(Matern52).name("trend"))
//!     .term(Periodic::on(["day"], 365.25))
//!     .term(Term::group("weekday"))
//!     .prior("trend.sd", Prior::half_normal(0.5));
//! ```

mod basis;
mod columns;
mod compiled;
mod coordinates;
mod criteria;
mod design;
mod feasibility;
mod large;
mod limit;
mod memory;
mod model;
mod named;
mod nugget;
mod objective;
mod parameter;
mod posterior;
mod predict;
mod runs;
mod scales;
mod sites;
mod solver;
mod target;
mod term;
mod terms;
mod training;
mod variable;
mod watch;

pub use criteria::Score;
pub use design::TermInfo;
pub use gp_base::{Breakdown, Error, Random, Warning};
pub use gp_family::{Family, Observation, Observations, Prior};
pub use gp_kernels::{Kernel, Matern, Matern12, Matern32, Matern52, RationalQuadratic, SquaredExponential};
pub use gp_table::{DateOrder, DecimalMark, Table};
pub use large::{Chunks, DataSummary, Rows, Summariser};
pub use limit::{Polynomial, Spline};
pub use model::{Model, Predictor};
pub use predict::{Curves, Predict, Predicted, Prediction};
pub use term::{Gp, Periodic, Solver, Term};

/// Shared with the other eigenfield crates, and not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::basis::{Probe, Review, Stage};
    pub use crate::compiled::{Compiled, Coordinate, PointSolution};
    pub use crate::criteria::Criterion;
    pub use crate::design::ParameterInfo;
    pub use crate::memory::Footprint;
    pub use crate::objective::Objective;
    pub use crate::parameter::Purpose;
    pub use crate::posterior::Posterior;
    pub use crate::predict::{BasisCheck, Domain, Input, Outline, Pointwise, TermOutline};
    pub use crate::target::{Density, Target};
    pub use crate::watch::{Status, Watch};
}

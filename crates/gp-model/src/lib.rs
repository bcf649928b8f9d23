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

#[allow(missing_docs, reason = "exported only through `internal`")]
mod back_end;
mod blocks;
mod compiled;
#[allow(missing_docs, reason = "exported only through `internal`")]
mod correlation;
#[allow(missing_docs, reason = "exported only through `internal`")]
mod design;
mod feasibility;
mod gp;
mod group;
mod interaction;
mod large;
mod limit;
mod model;
mod named;
mod nugget;
mod packed;
#[allow(missing_docs, reason = "exported only through `internal`")]
mod parameter;
mod plan;
mod posterior;
mod predict;
mod process;
mod runs;
mod score;
mod term;
#[allow(missing_docs, reason = "exported only through `internal`")]
mod terms;
#[allow(missing_docs, reason = "exported only through `internal`")]
mod training;
#[allow(missing_docs, reason = "exported only through `internal`")]
mod transform;
#[allow(missing_docs, reason = "exported only through `internal`")]
mod variable;

pub use design::{NeighbourInfo, TermInfo};
pub use gp::{Gp, Periodic};
pub use gp_base::{Breakdown, Error, Random, Warning};
pub use gp_family::{Family, Link, Observation, Observations, Prior, check_derivatives};
pub use gp_kernels::{Kernel, Matern, Matern12, Matern32, Matern52, RationalQuadratic, SquaredExponential};
pub use gp_table::{DateOrder, DecimalMark, Table};
pub use group::Group;
pub use large::{Chunks, DataSummary, Rows, Summariser};
pub use limit::{Polynomial, Spline};
pub use model::{Model, Predictor};
pub use named::{register_family, register_kernel};
pub use predict::{Curves, Predict, Predicted, Prediction};
pub use score::Score;
pub use term::{Solver, Term};

/// Shared with the other eigenfield crates, and not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::back_end::BackEnd;
    pub use crate::compiled::Compiled;
    pub use crate::correlation::CorrelationMatrix;
    pub use crate::design::{Design, Neighbours, ParameterInfo, RowUse, as_option, guesses, stray_warnings};
    pub use crate::feasibility::{check_identified, check_noise};
    pub use crate::large::{Cluster, Gathered, Pass, RowSource, refuse_chunks};
    pub use crate::named::{known_families, known_kernels};
    pub use crate::parameter::{Meaning, Parameter, Purpose, Treatment};
    pub use crate::plan::{Footprint, MAX_STORED, Plan, WORTH_OF_EXACTNESS};
    pub use crate::posterior::Posterior;
    pub use crate::predict::{BasisCheck, Domain, Evaluator, Input, Outline, Pointwise, TermOutline};
    pub use crate::runs::runs_of_equal_rows;
    pub use crate::terms::{
        CycleFactor, DerivativeRows, Feature, MOST_HARMONICS, Needs, Selection, Smooth, SmoothFactor, SmoothInput,
        variance_beyond_harmonics,
    };
    pub use crate::training::Training;
    pub use crate::transform::Transform;
}

//! Likelihoods, and priors for their parameters.
//!
//! A new built-in likelihood is one file that implements [`Family`], and one entry in the list in `built_in.rs`.

mod binomial;
mod built_in;
mod categorical;
#[cfg(test)]
mod conformance;
mod family;
mod gaussian;
mod location_scale;
mod negative_binomial;
mod observations;
mod poisson;
mod prior;
mod rows;
mod student_t;

pub use family::Family;
pub use observations::{Observation, Observations};
pub use prior::Prior;

/// Shared with the other eigenfield crates, and not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::binomial::{Bernoulli, Binomial};
    pub use crate::built_in::built_in_families;
    pub use crate::categorical::{Categorical, draw_category, log_odds};
    pub use crate::family::{SIGMA, has_sigma};
    pub use crate::gaussian::{Gaussian, Lognormal};
    pub use crate::negative_binomial::NegativeBinomial;
    pub use crate::observations::check_count;
    pub use crate::poisson::Poisson;
    pub use crate::prior::Density;
    pub use crate::student_t::StudentT;
}

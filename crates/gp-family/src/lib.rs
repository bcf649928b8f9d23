//! Likelihoods, and priors for their parameters.
//!
//! A new built-in likelihood is one file that implements [`Family`], and one entry in the list in `built_in.rs`.
//! `automatic.rs` finds its derivatives.

mod automatic;
mod beta;
mod beta_binomial;
mod binomial;
mod built_in;
mod categorical;
#[cfg(test)]
mod conformance;
mod differences;
mod dual;
mod extra_zeros;
mod family;
mod gamma;
mod gaussian;
mod link;
mod linked_binomial;
mod location_scale;
mod mills;
mod negative_binomial;
mod observations;
mod ordinal;
mod poisson;
mod prior;
mod rows;
mod special;
mod student_t;
mod truncated;
mod tweedie;
mod weibull;

pub use differences::check_derivatives;
pub use family::Family;
pub use link::Link;
pub use observations::{Observation, Observations};
pub use prior::Prior;

/// Shared with the other eigenfield crates, and not part of the stable API.
#[doc(hidden)]
pub mod internal {
    pub use crate::beta::Beta;
    pub use crate::beta_binomial::BetaBinomial;
    pub use crate::binomial::{Bernoulli, Binomial};
    pub use crate::built_in::{FAMILY_ALIASES, built_in_families};
    pub use crate::categorical::{Categorical, draw_category, log_odds};
    pub use crate::extra_zeros::{
        HURDLE_GAMMA, HURDLE_LOGNORMAL, ZERO_INFLATED_NEGATIVE_BINOMIAL, ZERO_INFLATED_POISSON,
    };
    pub use crate::family::{SIGMA, Settings, Support, has_sigma};
    pub use crate::gamma::Gamma;
    pub use crate::gaussian::{Gaussian, Lognormal};
    pub use crate::negative_binomial::NegativeBinomial;
    pub use crate::observations::{Detail, check_count};
    pub use crate::ordinal::{Grades, Ordinal};
    pub use crate::poisson::Poisson;
    pub use crate::prior::Density;
    pub use crate::student_t::StudentT;
    pub use crate::truncated::draw_truncated;
    pub use crate::tweedie::Tweedie;
    pub use crate::weibull::Weibull;
}

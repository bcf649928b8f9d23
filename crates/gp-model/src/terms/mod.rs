//! The kinds of term that a predictor is a sum of, resolved against the training data.
//!
//! Each kind is a struct in a file of its own that implements [`Summand`]. A new kind also needs a variant of [`Kind`],
//! which is the list that saved fits name their terms from.

mod coefficient;
mod component;
mod derivative_rows;
mod family_parameter;
mod feature;
mod free_covariance;
mod group;
mod horseshoe;
mod kind;
mod monomials;
mod offset;
mod scales;
mod slopes;
mod smooth;
mod summand;

pub use coefficient::Coefficient;
pub use component::{Component, Selection};
pub use derivative_rows::DerivativeRows;
pub use family_parameter::FamilyParameter;
pub use feature::Feature;
pub use free_covariance::FreeCovariance;
pub use group::Group;
pub use horseshoe::Horseshoe;
pub use kind::Kind;
pub use monomials::{MAX_ORDER, Monomials};
pub use offset::Offset;
pub use scales::{SharedSd, unit_scales};
pub use slopes::Slopes;
pub(crate) use smooth::ChainForm;
pub use smooth::{
    Cycle, CycleFactor, DistanceFactor, Kinship, Loading, MAX_EXACT_ROWS, MOST_HARMONICS, MOST_LOADED_LEVELS, Needs,
    NeighbourUse, Nonstationary, NonstationaryFactor, Smooth, SmoothFactor, SmoothInput, variance_beyond_harmonics,
};
pub use summand::{LinearFactors, PriorDraw, PriorSampler, by_rows};

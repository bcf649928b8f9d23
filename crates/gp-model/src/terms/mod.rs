//! The kinds of term that a predictor is a sum of, resolved against the training data.
//!
//! Each kind is a struct in a file of its own that implements [`Summand`]. A new kind also needs a variant of [`Kind`],
//! which is the list that saved fits name their terms from.

mod coefficient;
mod component;
mod family_parameter;
mod group;
mod kind;
mod monomials;
mod offset;
mod smooth;
mod summand;

pub(crate) use coefficient::{Coefficient, Feature};
pub(crate) use component::{Component, Selection};
pub(crate) use family_parameter::FamilyParameter;
pub(crate) use group::Group;
pub(crate) use kind::Kind;
pub(crate) use monomials::{MAX_ORDER, Monomials};
pub(crate) use offset::Offset;
pub(crate) use smooth::{MAX_EXACT_ROWS, Nonstationary, NonstationaryFactor, Smooth, SmoothFactor, SmoothInput};
pub(crate) use summand::{LinearFactors, PriorDraw, PriorSampler};

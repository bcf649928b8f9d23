//! The list of the kinds of term.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

use super::coefficient::Coefficient;
use super::family_parameter::FamilyParameter;
use super::group::Group;
use super::horseshoe::Horseshoe;
use super::monomials::Monomials;
use super::offset::Offset;
use super::slopes::Slopes;
use super::smooth::Smooth;
use super::summand::Summand;

/// A term of any kind. It dereferences to [`Summand`].
///
/// The names of the variants and the order of their fields are part of the saved format.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[expect(clippy::large_enum_variant, reason = "a model has at most a few thousand terms")]
pub enum Kind {
    Coefficient(Coefficient),
    FamilyParameter(FamilyParameter),
    Offset(Offset),
    Group(Group),
    Smooth(Smooth),
    Monomials(Monomials),
    Slopes(Slopes),
    Horseshoe(Horseshoe),
}

impl Deref for Kind {
    type Target = dyn Summand;

    fn deref(&self) -> &Self::Target {
        match self {
            Self::Coefficient(term) => term,
            Self::FamilyParameter(term) => term,
            Self::Offset(term) => term,
            Self::Group(term) => term,
            Self::Smooth(term) => term,
            Self::Monomials(term) => term,
            Self::Slopes(term) => term,
            Self::Horseshoe(term) => term,
        }
    }
}

impl Kind {
    pub fn as_coefficient(&self) -> Option<&Coefficient> {
        if let Self::Coefficient(term) = self { Some(term) } else { None }
    }

    pub fn as_family_parameter(&self) -> Option<&FamilyParameter> {
        if let Self::FamilyParameter(term) = self { Some(term) } else { None }
    }

    pub fn as_offset(&self) -> Option<&Offset> {
        if let Self::Offset(term) = self { Some(term) } else { None }
    }

    pub fn as_smooth(&self) -> Option<&Smooth> {
        if let Self::Smooth(term) = self { Some(term) } else { None }
    }

    pub fn as_monomials(&self) -> Option<&Monomials> {
        if let Self::Monomials(term) = self { Some(term) } else { None }
    }

    pub fn as_smooth_mut(&mut self) -> Option<&mut Smooth> {
        if let Self::Smooth(term) = self { Some(term) } else { None }
    }
}

macro_rules! from_each {
    ($($kind:ident),*) => {
        $(impl From<$kind> for Kind {
            fn from(term: $kind) -> Self {
                Self::$kind(term)
            }
        })*
    };
}

from_each!(Coefficient, FamilyParameter, Offset, Group, Smooth, Monomials, Slopes, Horseshoe);

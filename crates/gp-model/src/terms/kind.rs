//! The list of the kinds of term.

use std::ops::Deref;

use serde::{Deserialize, Serialize};

use super::coefficient::Coefficient;
use super::family_parameter::FamilyParameter;
use super::group::Group;
use super::monomials::Monomials;
use super::offset::Offset;
use super::smooth::Smooth;
use super::summand::Summand;

/// A term of any kind. It dereferences to [`Summand`].
///
/// The names of the variants and the order of their fields are part of the saved format.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub enum Kind {
    Coefficient(Coefficient),
    FamilyParameter(FamilyParameter),
    Offset(Offset),
    Group(Group),
    Smooth(Smooth),
    Monomials(Monomials),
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

impl From<Coefficient> for Kind {
    fn from(term: Coefficient) -> Self {
        Self::Coefficient(term)
    }
}

impl From<FamilyParameter> for Kind {
    fn from(term: FamilyParameter) -> Self {
        Self::FamilyParameter(term)
    }
}

impl From<Offset> for Kind {
    fn from(term: Offset) -> Self {
        Self::Offset(term)
    }
}

impl From<Group> for Kind {
    fn from(term: Group) -> Self {
        Self::Group(term)
    }
}

impl From<Smooth> for Kind {
    fn from(term: Smooth) -> Self {
        Self::Smooth(term)
    }
}

impl From<Monomials> for Kind {
    fn from(term: Monomials) -> Self {
        Self::Monomials(term)
    }
}

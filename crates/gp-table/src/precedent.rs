//! How a column was written, which a fit remembers in order to read later tables alike.

use serde::{Deserialize, Serialize};

use crate::date_order::DateOrder;
use crate::derived::Derivation;
use crate::numbers::NumberStyle;

/// What a column held, and how that was written where there is a choice.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Spelling {
    /// Numbers, with their decimal mark and grouping if the cells showed them.
    Numbers(Option<NumberStyle>),
    /// Dates, with the order of their fields if that was open to choice.
    Dates(Option<DateOrder>),
    /// Times of day.
    Times,
    /// Labels, or words such as yes and no.
    Words,
}

impl Spelling {
    pub(crate) fn noun(self) -> &'static str {
        match self {
            Self::Numbers(_) => "numbers",
            Self::Dates(_) => "dates",
            Self::Times => "times of day",
            Self::Words => "words",
        }
    }
}

/// How a column was read in training, which settles what a later table leaves open.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Precedent {
    /// What the column held.
    pub spelling: Spelling,
    /// Whether only its exact name told it from another column.
    pub(crate) has_namesake: bool,
    /// What stood beside each number.
    #[serde(default)]
    pub(crate) unit: Option<String>,
    /// Whether `Jan-19` was a month of 2019.
    #[serde(default)]
    pub(crate) has_short_years: bool,
    /// How it was made, if it was an expression or crossed levels.
    #[serde(default)]
    pub derivation: Option<Derivation>,
}

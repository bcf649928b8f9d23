//! The order of the day, the month and the year in a date.

use serde::{Deserialize, Serialize};

/// The order of the numbers in a date such as `03/04/2020`. A year of four digits that comes first,
/// or a month that is named, needs none.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DateOrder {
    /// `03/04/2020` is in April.
    DayMonthYear,
    /// `03/04/2020` is in March.
    MonthDayYear,
    /// `20-04-03` is in 2020.
    YearMonthDay,
}

impl DateOrder {
    pub(crate) fn initials(self) -> &'static str {
        match self {
            Self::DayMonthYear => "dmy",
            Self::MonthDayYear => "mdy",
            Self::YearMonthDay => "ymd",
        }
    }
}

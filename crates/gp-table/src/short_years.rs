//! Columns of `Jan-19`, as spreadsheets show months. One such cell could as well be the 19th of January.

use std::collections::BTreeSet;

use crate::cells::TextColumn;
use crate::stamp::{Stamp, is_month};

/// So many distinct numbers could be all the days of a month.
const SHORTEST_MONTH: usize = 28;
/// The months between the dates of a series. With one date a year, `Jan-19` and `Jan-20` look just like two days.
const STEPS: [i16; 5] = [1, 2, 3, 4, 6];
/// The share of a series' dates that must be there. Days that are misread as years leave far more gaps.
const COMPLETE: f64 = 0.75;

/// Whether every cell is a month or a quarter with two digits that can only be a year: they follow an apostrophe, are no
/// day of a month, or make a regular series.
pub(crate) fn has_short_years(column: &TextColumn) -> bool {
    let read = |(_, cell)| Stamp::parse_short_year(cell)?.short_year_and_month();
    let Some(months) = column.present().map(read).collect::<Option<BTreeSet<_>>>() else { return false };
    let years: BTreeSet<i16> = months.iter().map(|&(year, _)| year % 100).collect();
    let names_month = |(_, cell): (usize, &str)| cell.split(|c: char| !c.is_ascii_alphabetic()).any(is_month);
    let cannot_be_days = years.iter().any(|year| !(1..=31).contains(year)) && column.present().any(names_month);
    let counts: Vec<i16> = months.iter().map(|&(year, month)| 12 * year + month).collect();
    column.present().any(|(_, cell)| cell.contains(['\'', '’']))
        || cannot_be_days
        || years.len() < SHORTEST_MONTH && is_series(&counts)
}

fn is_series(months: &[i16]) -> bool {
    let [first, _, .., last] = *months else { return false };
    let fits = |step: &i16| {
        months.iter().all(|month| (month - first) % step == 0)
            && months.len() as f64 >= COMPLETE * f64::from((last - first) / step + 1)
    };
    STEPS.iter().any(fits)
}

//! Whether a cell holds a value, as opposed to a word.

use crate::cells::is_missing;
use crate::numbers::is_number;
use crate::stamp::Stamp;

/// Whether a cell is a number, a date, a time or missing, and so no name and no level.
pub fn is_value(cell: &str) -> bool {
    // Money and percentages are no words, and nor is an accountant's negative, though it is refused as a number.
    let bare = cell.trim_matches(|c: char| c.is_whitespace() || "$€£¥%()-".contains(c));
    is_missing(cell) || is_number(bare) || Stamp::parse(cell).is_some()
}

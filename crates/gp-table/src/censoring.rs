//! The words in which brms says whether a row is censored.

use crate::cells::{TextColumn, truth_value};

/// The column with brms's codes: -1 for `left`, 0 for `none`, 1 for `right` and 2 for `interval`.
pub(crate) fn as_flags(column: &TextColumn) -> TextColumn {
    // Beside `False` or 0, `None` is Python's missing value.
    let has_zeros = column.iter().any(|cell| cell.parse().ok().or_else(|| truth_value(cell)) == Some(0.0));
    let codes = [("left", "-1"), ("none", "0"), ("right", "1"), ("interval", "2")];
    let code_of = |cell: &str| {
        codes.into_iter().find(|(word, _)| word.eq_ignore_ascii_case(cell) && !(cell == "None" && has_zeros))
    };
    column.iter().map(|cell| code_of(cell).map_or(cell, |(_, code)| code)).collect()
}

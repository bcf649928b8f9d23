//! The words in which brms says whether a row is censored.

use gp_base::Error;

use crate::cells::{TextColumn, truth_value};

/// The column with 0 for `none` and 1 for `right`.
pub(crate) fn as_flags(name: &str, column: &TextColumn) -> Result<TextColumn, Error> {
    // Beside `False` or 0, `None` is Python's missing value.
    let has_zeros = column.iter().any(|cell| cell.parse().ok().or_else(|| truth_value(cell)) == Some(0.0));
    let flag = |(row, cell)| {
        let is = |word: &str| word.eq_ignore_ascii_case(cell);
        if is("left") || is("interval") {
            return Err(Error::cell(row, name, format!("censoring must be `none` or `right`, but is `{cell}`")));
        }
        Ok(if is("right") {
            "1"
        } else if is("none") && !(cell == "None" && has_zeros) {
            "0"
        } else {
            cell
        })
    };
    column.iter().enumerate().map(flag).collect()
}

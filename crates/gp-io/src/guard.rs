//! The apostrophe that keeps a spreadsheet from running a cell of text as a formula.

use std::borrow::Cow;

use gp_table::internal::is_number;

/// Whether a spreadsheet would take the cell for a formula. A sign alone or before a number is none.
fn is_formula(cell: &str) -> bool {
    let cell = cell.trim_start_matches(|c: char| c.is_whitespace() || c.is_control());
    cell.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
        && !cell.chars().all(|c| c == '+' || c == '-')
        && !is_number(cell)
}

/// The cell as it is written to a file.
pub(crate) fn guarded(cell: &str) -> Cow<'_, str> {
    if is_formula(cell) { format!("'{cell}").into() } else { cell.into() }
}

/// The cell as it was before [`guarded`].
pub(crate) fn unguarded(cell: &str) -> &str {
    cell.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(cell)
}

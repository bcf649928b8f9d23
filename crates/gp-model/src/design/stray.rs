//! A value so far from the rest that it is probably a slip, or a code for a missing value.

use std::collections::BTreeSet;

use gp_base::Warning;
use gp_base::text::counted;
use gp_table::Table;
use gp_table::internal::{Spelling, date_text};

use super::resolved::Design;
use crate::training::Training;
use crate::variable::Variable;

/// A value is stray if it makes more than this share of its input's range.
const STRAY_SHARE: f64 = 0.9;
/// Among fewer distinct values, as with the doses 0, 1 and 100, a wide gap is the design and no accident.
const FEWEST_VALUES: usize = 6;
/// A value that more than one row in this many has is a cluster.
const ROWS_PER_STRAY: usize = 20;

/// A warning for each input of a smooth term that has a stray value. The `table`, if it is at hand, gives its row.
pub fn stray_warnings(design: &Design, training: &Training, table: Option<&Table>) -> Vec<Warning> {
    let inputs = design.smooths().flat_map(|(_, smooth)| smooth.aperiodic_inputs());
    let variables: BTreeSet<usize> = inputs.map(|input| input.variable).collect();
    let warn = |index: usize| {
        let variable = &design.variables[index];
        let (stray, bulk) = find_stray(variable, training.inputs.col_as_slice(index))?;
        let cells = table.and_then(|table| design.read_variable(variable, table).ok()).unwrap_or_default();
        let rows: Vec<usize> = (0..cells.len()).filter(|&row| cells[row] == Some(stray)).collect();
        let place = match rows[..] {
            [] => "a row".into(),
            [row] => format!("row {}", row + 1),
            _ if rows.len() * ROWS_PER_STRAY > cells.len() => return None,
            [row, ..] => format!("row {}, like {},", row + 1, counted(rows.len() - 1, "other row")),
        };
        let are_dates = matches!(design.spelling(&variable.column), Some(Spelling::Dates(_)));
        let [stray, lowest, highest] =
            [stray, bulk.0, bulk.1].map(|value| if are_dates { date_text(value) } else { value.to_string() });
        let message = format!(
            "{place} has `{}` at {stray}, far from the other rows, which run from {lowest} to {highest}; it makes over \
             nine tenths of the range, which sets the default lengthscale prior, so correct or drop it if it is a \
             mistake",
            variable.column
        );
        Some(Warning::new("stray_row", message))
    };
    variables.into_iter().filter_map(warn).collect()
}

/// The stray one among the `values`, if there is one, and the range of the others.
fn find_stray(&Variable { lowest, highest, .. }: &Variable, values: &[f64]) -> Option<(f64, (f64, f64))> {
    let others = |end: f64| values.iter().copied().filter(move |&value| value != end);
    let range_without = |end: f64| others(end).fold((highest, lowest), |(low, high), x| (low.min(x), high.max(x)));
    let is_narrow = |(low, high): (f64, f64)| high - low < (1.0 - STRAY_SHARE) * (highest - lowest);
    let found =
        [lowest, highest].into_iter().map(|end| (end, range_without(end))).find(|&(_, bulk)| is_narrow(bulk))?;
    let mut distinct = BTreeSet::new();
    values.iter().any(|value| distinct.insert(value.to_bits()) && distinct.len() >= FEWEST_VALUES).then_some(found)
}

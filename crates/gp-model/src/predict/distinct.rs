//! New rows that are equal in the inputs of some terms, which then need to be evaluated only once.
//!
//! A term is often exact just because its input takes few values, such as an age in years.

use faer::{Mat, MatRef};
use gp_base::Error;

use crate::runs::runs_of_equal_rows;

/// Adds to the `means` and the `variances` of the rows of `inputs` what `add` gives them. Both hold one column after
/// another, and `add` may read only these `variables`.
pub(super) fn add_by_distinct_rows(
    inputs: MatRef<'_, f64>,
    variables: &[usize],
    (means, variances): (&mut [f64], &mut [f64]),
    add: impl FnOnce(MatRef<'_, f64>, &mut [f64], &mut [f64]) -> Result<(), Error>,
) -> Result<(), Error> {
    let ((order, lengths), rows) = (runs_of_equal_rows(inputs, variables), inputs.nrows());
    if 2 * lengths.len() > rows {
        return add(inputs, means, variances);
    }
    let (mut run_of_row, mut examples) = (vec![0; rows], vec![0; lengths.len()]);
    let runs = lengths.iter().enumerate().flat_map(|(run, &length)| std::iter::repeat_n(run, length));
    order.iter().zip(runs).for_each(|(&row, run)| (run_of_row[row], examples[run]) = (run, row));

    let distinct = Mat::from_fn(examples.len(), inputs.ncols(), |run, variable| inputs[(examples[run], variable)]);
    let [mut of_means, mut of_variances] = [&means, &variances].map(|all| vec![0.0; all.len() / rows * examples.len()]);
    add(distinct.as_ref(), &mut of_means, &mut of_variances)?;
    for (all, of_runs) in [(means, of_means), (variances, of_variances)] {
        for (column, of_runs) in all.chunks_mut(rows).zip(of_runs.chunks(examples.len())) {
            column.iter_mut().zip(&run_of_row).for_each(|(total, &run)| *total += of_runs[run]);
        }
    }
    Ok(())
}

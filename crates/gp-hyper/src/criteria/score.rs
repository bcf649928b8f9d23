//! How a point fit does on a table, with its hyperparameters held.

use std::sync::Arc;

use gp_base::{Breakdown, Error};
use gp_model::Score;
use gp_model::internal::{Compiled, Posterior, Purpose, Training, Treatment};
use gp_table::Table;

use super::criterion::needs_gaussian;

/// Scores a point fit's hyperparameters on `table`.
pub(crate) fn score(posterior: &Posterior, table: &Table) -> Result<Score, Error> {
    let mut design = posterior.design.clone();
    needs_gaussian(&design, "a score")?;
    let rows = design.encode(table, &[&design.response].into_iter().chain(&design.censored).collect::<Vec<_>>())?;
    let observations = design.read_uncensored(&rows)?;
    design.row_count = observations.len();
    let inputs = rows.values.subcols(0, design.variables.len());
    posterior.terms_extrapolated_at(inputs).into_iter().for_each(|term| design.set_basis(term, None));
    let training = Training::new(&design, inputs, &observations, &rows.rows, 1.0, false)?;
    let compiled = Compiled::assemble(design, Arc::new(training), Purpose::Ml)?;

    let mut values = posterior.values(0).to_vec();
    compiled
        .design
        .parameters
        .iter()
        .zip(&mut values)
        .filter(|(parameter, _)| parameter.treatment == Treatment::Conjugate)
        .for_each(|(_, value)| *value = 1.0);
    let mut solver = compiled.gaussian_solver(false)?;
    let residuals = solver.residuals(&values)?;
    let loo_nll = match (compiled.design.conjugate, posterior.degrees_of_freedom()) {
        (Some((_, rate)), fitted) => {
            residuals.conjugate_loo_nll(fitted + residuals.count() - posterior.design.row_count as f64, rate)
        }
        _ => residuals.loo_nll(),
    } - compiled.training.log_constant / residuals.count();
    if !(loo_nll + residuals.loo_mse()).is_finite() {
        return Err(Breakdown::NeededRow.into());
    }
    Ok(Score::new(residuals.degrees_of_freedom(), residuals.loo_mse(), loo_nll, rows.warning.into_iter().collect()))
}

use std::fmt;
use std::sync::Arc;

use gp_base::text::significant;
use gp_base::{Breakdown, Error, Warning};
use gp_table::Table;

use super::needs_gaussian;
use crate::compiled::Compiled;
use crate::parameter::{Purpose, Treatment};
use crate::posterior::Posterior;
use crate::training::Training;

/// How a Gaussian model does on a table, with its hyperparameters held at their estimates.
///
/// The coefficients are fitted again without each row.
#[derive(Debug, Clone, PartialEq)]
pub struct Score {
    degrees_of_freedom: f64,
    loo_mse: f64,
    loo_nll: f64,
    warnings: Vec<Warning>,
}

impl Score {
    /// The trace of the smoother, which maps the responses to their fitted values.
    pub fn degrees_of_freedom(&self) -> f64 {
        self.degrees_of_freedom
    }

    /// The mean squared leave-one-out residual; for a lognormal response, of its logarithm.
    pub fn loo_mse(&self) -> f64 {
        self.loo_mse
    }

    /// The mean of minus the log leave-one-out predictive density.
    pub fn loo_nll(&self) -> f64 {
        self.loo_nll
    }

    /// What limits how far the scores can be trusted.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let lines = [("dof", self.degrees_of_freedom), ("loo_mse", self.loo_mse), ("loo_nll", self.loo_nll)];
        lines.into_iter().try_for_each(|(name, value)| writeln!(f, "{name:8} {}", significant(value, 6)))
    }
}

impl Posterior {
    /// Scores a point fit's hyperparameters on `table`.
    pub fn score(&self, table: &Table) -> Result<Score, Error> {
        let mut design = self.design.clone();
        needs_gaussian(&design, "a score")?;
        let rows = design.encode(table, &[&design.response].into_iter().chain(&design.censored).collect::<Vec<_>>())?;
        let observations = design.read_uncensored(&rows)?;
        design.row_count = observations.len();
        let inputs = rows.values.subcols(0, design.variables.len());
        self.terms_outrun_by(inputs).into_iter().for_each(|term| design.set_basis(term, None));
        let training = Training::new(&design, inputs, &observations, &rows.rows, 1.0, false)?;
        let compiled = Compiled::assemble(design, Arc::new(training), Purpose::Ml)?;

        let mut values = self.values(0).to_vec();
        compiled
            .design
            .parameters
            .iter()
            .zip(&mut values)
            .filter(|(own, _)| own.treatment == Treatment::Conjugate)
            .for_each(|(_, value)| *value = 1.0);
        let mut solver = compiled.gaussian_solver(false)?;
        let residuals = solver.residuals(&values)?;
        let loo_nll = match (compiled.design.conjugate, self.degrees_of_freedom()) {
            (Some((_, rate)), fitted) => {
                residuals.conjugate_loo_nll(fitted + residuals.count() - self.design.row_count as f64, rate)
            }
            _ => residuals.loo_nll(),
        } - compiled.training.log_constant / residuals.count();
        if !(loo_nll + residuals.loo_mse()).is_finite() {
            return Err(Breakdown::NeededRow.into());
        }
        Ok(Score {
            degrees_of_freedom: residuals.degrees_of_freedom(),
            loo_mse: residuals.loo_mse(),
            loo_nll,
            warnings: rows.warning.into_iter().collect(),
        })
    }
}

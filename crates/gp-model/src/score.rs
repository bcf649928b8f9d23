//! The leave-one-out scores of a point fit.

use std::fmt;

use gp_base::Warning;
use gp_base::text::significant;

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
    #[doc(hidden)]
    pub fn new(degrees_of_freedom: f64, loo_mse: f64, loo_nll: f64, warnings: Vec<Warning>) -> Self {
        Self { degrees_of_freedom, loo_mse, loo_nll, warnings }
    }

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

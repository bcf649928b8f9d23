//! The summary of the draws of one parameter.

use serde::{Deserialize, Serialize};

use crate::diagnostics::Diagnostics;

/// The marginal posterior of one parameter of a [`SampledFit`](crate::SampledFit), in the data's units.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct ParameterSummary {
    pub(crate) name: String,
    pub(crate) is_fixed: bool,
    pub(crate) mean: f64,
    pub(crate) sd: f64,
    pub(crate) interval: (f64, f64),
    pub(crate) diagnostics: Option<Diagnostics>,
}

impl ParameterSummary {
    /// The parameter's name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether the model gave its value.
    pub fn is_fixed(&self) -> bool {
        self.is_fixed
    }

    /// The mean of its draws.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The standard deviation of its draws.
    pub fn sd(&self) -> f64 {
        self.sd
    }

    /// The 2.5% and 97.5% quantiles of its draws.
    pub fn interval(&self) -> (f64, f64) {
        self.interval
    }

    /// R-hat, the effective sample sizes and the Monte Carlo error, unless all its draws are equal.
    pub fn diagnostics(&self) -> Option<&Diagnostics> {
        self.diagnostics.as_ref()
    }
}

//! The summary of the draws of one parameter.

use gp_base::Error;
use gp_base::threads::map;
use gp_model::internal::{Design, ParameterInfo};
use serde::{Deserialize, Serialize};

use crate::diagnostics::{Diagnostics, mean_and_variance, quantile, sorted};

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
    /// One for each named parameter of a `design`, from the `values` of all of them in so many `chains`.
    pub(crate) fn of_each(
        design: &Design,
        (values, count): (&[f64], usize),
        chains: usize,
    ) -> Result<Vec<Self>, Error> {
        let summarise = |ParameterInfo { name, fixed, index, .. }| {
            let value = |draw: usize| fixed.unwrap_or(values[draw * design.parameters.len() + index]);
            let draws: Vec<f64> = (0..count).map(value).collect();
            let ((mean, variance), ordered) = (mean_and_variance(&draws), sorted(&draws));
            if !variance.is_finite() {
                let problem = "its draws overflow, as its posterior is improper; give it a proper prior".into();
                return Err(Error::Parameter { name, problem });
            }
            let (interval, diagnostics) =
                ((quantile(&ordered, 0.025), quantile(&ordered, 0.975)), Diagnostics::new(&draws, chains));
            Ok(Self { is_fixed: fixed.is_some(), name, mean, sd: variance.sqrt(), interval, diagnostics })
        };
        map(design.describe_parameters().into_iter(), summarise).into_iter().collect()
    }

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

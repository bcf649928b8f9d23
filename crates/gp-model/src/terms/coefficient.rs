//! An intercept or a linear term: one column with a named coefficient.

use faer::{Mat, MatRef};
use gp_family::internal::Density;
use serde::{Deserialize, Serialize};

use super::summand::{LinearFactors, PriorSampler, Summand, single_column, weight_sampler};
use crate::parameter::{Parameter, Treatment};
use crate::variable::Variable;

/// A coefficient, whose column is its `feature` minus `centre`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Coefficient {
    pub parameter: usize,
    pub feature: Feature,
    pub centre: f64,
}

/// What a coefficient multiplies: 1, a numeric variable, or the indicator of one level.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Feature {
    Constant,
    Number { variable: usize },
    Level { variable: usize, level: usize },
}

impl Feature {
    pub fn at(self, inputs: MatRef<'_, f64>, row: usize) -> f64 {
        match self {
            Self::Constant => 1.0,
            Self::Number { variable } => inputs[(row, variable)],
            Self::Level { variable, level } => f64::from(inputs[(row, variable)] == level as f64),
        }
    }
}

impl Summand for Coefficient {
    fn variables(&self) -> Vec<usize> {
        match self.feature {
            Feature::Constant => Vec::new(),
            Feature::Number { variable } | Feature::Level { variable, .. } => vec![variable],
        }
    }

    fn parameters(&self) -> Vec<usize> {
        vec![self.parameter]
    }

    fn columns(&self, _: &[Variable], inputs: MatRef<'_, f64>, derivative: Option<usize>) -> Option<Mat<f64>> {
        match derivative {
            None => Some(single_column(inputs, |row| self.feature.at(inputs, row) - self.centre)),
            Some(variable) => (self.feature == Feature::Number { variable }).then(|| single_column(inputs, |_| 1.0)),
        }
    }

    fn linear_factors(&self, _: &[Variable]) -> Vec<LinearFactors> {
        match self.feature {
            Feature::Constant => vec![Vec::new()],
            Feature::Number { variable } => vec![vec![(variable, self.centre)]],
            Feature::Level { .. } => Vec::new(),
        }
    }

    fn has_flat_prior(&self, parameters: &[Parameter]) -> bool {
        parameters[self.parameter].prior.is_none_or(|prior| prior.0 == Density::Flat)
            && self.known_weight(parameters).is_none()
    }

    fn known_weight(&self, parameters: &[Parameter]) -> Option<f64> {
        if let Treatment::Fixed(value) = parameters[self.parameter].treatment { Some(value) } else { None }
    }

    fn prior_sampler<'a>(&'a self, _: &'a str, variables: &'a [Variable], inputs: MatRef<'a, f64>) -> PriorSampler<'a> {
        weight_sampler(self, variables, inputs, |draw| vec![draw.values[self.parameter]])
    }

    fn level_variable(&self) -> Option<usize> {
        if let Feature::Level { variable, .. } = self.feature { Some(variable) } else { None }
    }
}

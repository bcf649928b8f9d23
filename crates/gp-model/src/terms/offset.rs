//! A known part of a predictor, such as the logarithm of an exposure.

use faer::{Mat, MatRef};
use gp_latent::Scales;
use serde::{Deserialize, Serialize};

use super::scales::Pinned;
use super::summand::{PriorSampler, Summand, single_column, weight_sampler};
use crate::parameter::Parameter;
use crate::variable::Variable;

/// A column whose weight is 1.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct Offset {
    pub variable: usize,
}

impl Summand for Offset {
    fn variables(&self) -> Vec<usize> {
        vec![self.variable]
    }

    fn parameters(&self) -> Vec<usize> {
        Vec::new()
    }

    fn scales(&self, _: &[Variable], _: &[Parameter]) -> Option<Box<dyn Scales>> {
        Some(Box::new(Pinned::Constant(1.0)))
    }

    fn columns(&self, _: &[Variable], inputs: MatRef<'_, f64>, derivative: Option<usize>) -> Option<Mat<f64>> {
        match derivative {
            None => Some(single_column(inputs, |row| inputs[(row, self.variable)])),
            Some(variable) => (variable == self.variable).then(|| single_column(inputs, |_| 1.0)),
        }
    }

    fn known_weight(&self, _: &[Parameter]) -> Option<f64> {
        Some(1.0)
    }

    fn prior_sampler<'a>(&'a self, _: &'a str, variables: &'a [Variable], inputs: MatRef<'a, f64>) -> PriorSampler<'a> {
        weight_sampler(self, variables, inputs, |_| vec![1.0])
    }
}

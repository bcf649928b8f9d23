//! A parameter of the family that is the same in every row.

use faer::{Mat, MatRef};
use gp_latent::Scales;
use serde::{Deserialize, Serialize};

use super::scales::Pinned;
use super::summand::{PriorSampler, Summand, single_column, weight_sampler};
use crate::parameter::Parameter;
use crate::variable::Variable;

/// A constant predictor, whose weight is the logarithm of a family's parameter.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct FamilyParameter {
    pub parameter: usize,
}

impl Summand for FamilyParameter {
    fn variables(&self) -> Vec<usize> {
        Vec::new()
    }

    fn parameters(&self) -> Vec<usize> {
        vec![self.parameter]
    }

    fn scales(&self, _: &[Variable], _: &[Parameter]) -> Option<Box<dyn Scales>> {
        Some(Box::new(Pinned::Logarithm(self.parameter)))
    }

    fn columns(&self, _: &[Variable], inputs: MatRef<'_, f64>, derivative: Option<usize>) -> Option<Mat<f64>> {
        derivative.is_none().then(|| single_column(inputs, |_| 1.0))
    }

    fn prior_sampler<'a>(&'a self, _: &'a str, variables: &'a [Variable], inputs: MatRef<'a, f64>) -> PriorSampler<'a> {
        // A sigma of zero must have a finite logarithm.
        weight_sampler(self, variables, inputs, |draw| vec![draw.values[self.parameter].max(f64::MIN_POSITIVE).ln()])
    }
}

//! A parameter of the family that is the same in every row.

use faer::{Mat, MatRef};
use gp_latent::Scales;
use serde::{Deserialize, Serialize};

use super::scales::Pinned;
use super::summand::{PriorSampler, Summand, single_column, weight_sampler};
use crate::parameter::Parameter;
use crate::variable::Variable;

/// A constant predictor, whose weight is the logarithm of a family's parameter, or its logit between `bounds`.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub struct FamilyParameter {
    pub parameter: usize,
    #[serde(default)]
    pub bounds: Option<(f64, f64)>,
}

impl FamilyParameter {
    /// The predictor at this `value` of the parameter. A sigma of zero must have a finite one.
    pub fn link(bounds: Option<(f64, f64)>, value: f64) -> f64 {
        bounds.map_or(value, |(lower, upper)| (value - lower) / (upper - value)).max(f64::MIN_POSITIVE).ln()
    }
}

/// The weight of a parameter that has bounds, with its derivative at the latest value.
#[derive(Clone)]
struct PinnedLogit {
    parameter: usize,
    bounds: (f64, f64),
    derivative: f64,
}

impl Scales for PinnedLogit {
    fn is_pinned(&self) -> bool {
        true
    }

    fn write(&mut self, values: &[f64], scales: &mut [f64]) -> f64 {
        let (value, (lower, upper)) = (values[self.parameter], self.bounds);
        scales.fill(0.0);
        self.derivative = (value - lower).recip() + (upper - value).recip();
        FamilyParameter::link(Some(self.bounds), value)
    }

    fn pull_back(&self, by_mean: f64, _: &[f64], gradient: &mut [f64]) {
        gradient[self.parameter] += by_mean * self.derivative;
    }
}

impl Summand for FamilyParameter {
    fn variables(&self) -> Vec<usize> {
        Vec::new()
    }

    fn parameters(&self) -> Vec<usize> {
        vec![self.parameter]
    }

    fn scales(&self, _: &[Variable], _: &[Parameter]) -> Option<Box<dyn Scales>> {
        Some(match self.bounds {
            None => Box::new(Pinned::Logarithm(self.parameter)),
            Some(bounds) => Box::new(PinnedLogit { parameter: self.parameter, bounds, derivative: 0.0 }),
        })
    }

    fn columns(&self, _: &[Variable], inputs: MatRef<'_, f64>, derivative: Option<usize>) -> Option<Mat<f64>> {
        derivative.is_none().then(|| single_column(inputs, |_| 1.0))
    }

    fn prior_sampler<'a>(&'a self, _: &'a str, variables: &'a [Variable], inputs: MatRef<'a, f64>) -> PriorSampler<'a> {
        weight_sampler(self, variables, inputs, |draw| vec![Self::link(self.bounds, draw.values[self.parameter])])
    }
}

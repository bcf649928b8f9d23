//! An intercept or a linear term: one column with a named coefficient.

use faer::{Mat, MatRef};
use gp_family::internal::Density;
use gp_latent::{Role, Scales};
use serde::{Deserialize, Serialize};

use super::feature::Feature;
use super::scales::{FixedScales, Pinned};
use super::summand::{LinearFactors, PriorSampler, Summand, single_column, weight_sampler};
use crate::parameter::{Parameter, Treatment};
use crate::variable::Variable;

/// A coefficient, whose column is its `feature` minus `centre`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Coefficient {
    pub parameter: usize,
    pub feature: Feature,
    pub centre: f64,
}

impl Summand for Coefficient {
    fn variables(&self) -> Vec<usize> {
        self.feature.variables()
    }

    fn parameters(&self) -> Vec<usize> {
        vec![self.parameter]
    }

    fn scales(&self, _: &[Variable], parameters: &[Parameter]) -> Option<Box<dyn Scales>> {
        let parameter = &parameters[self.parameter];
        let density = parameter.prior.map_or(Density::Flat, |prior| prior.0);
        let role = match (parameter.treatment, density) {
            (Treatment::Fixed(value), _) => return Some(Box::new(Pinned::Constant(value))),
            (Treatment::Free, _) => return Some(Box::new(Pinned::Parameter(self.parameter))),
            (Treatment::Mixture { mixing }, Density::StudentT { mean, scale, .. }) => {
                return Some(Box::new(ScaleMixture { mean, scale, mixing }));
            }
            (Treatment::Profiled, Density::Flat) => Role::ProfiledFlat,
            (Treatment::Profiled, _) => Role::ProfiledNormal,
            (_, Density::Flat) => Role::Flat,
            _ => Role::Normal,
        };
        let (mean, scale) =
            if let Density::Normal { mean, sd } = density { (mean, sd) } else { (parameter.centre, parameter.unit()) };
        Some(Box::new(FixedScales { role, mean, scales: vec![scale] }))
    }

    fn columns(&self, _: &[Variable], inputs: MatRef<'_, f64>, derivative: Option<usize>) -> Option<Mat<f64>> {
        match derivative {
            None => Some(single_column(inputs, |row| self.feature.at(inputs, row) - self.centre)),
            Some(variable) => self
                .variables()
                .contains(&variable)
                .then(|| single_column(inputs, |row| self.feature.derivative(inputs, row, variable))),
        }
    }

    fn linear_factors(&self, _: &[Variable]) -> Vec<LinearFactors> {
        match self.feature {
            Feature::Constant => vec![Vec::new()],
            Feature::Number { variable } => vec![vec![(variable, self.centre)]],
            Feature::Level { .. } | Feature::Product(_) => Vec::new(),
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

/// A Student-t prior, as a normal one whose variance is multiplied by the parameter `mixing`.
#[derive(Clone)]
struct ScaleMixture {
    mean: f64,
    scale: f64,
    mixing: usize,
}

impl Scales for ScaleMixture {
    fn write(&mut self, values: &[f64], scales: &mut [f64]) -> f64 {
        scales.fill(self.scale * values[self.mixing].sqrt());
        self.mean
    }

    fn pull_back(&self, _: f64, by_log_scale: &[f64], gradient: &mut [f64]) {
        gradient[self.mixing] += 0.5 * by_log_scale[0];
    }
}

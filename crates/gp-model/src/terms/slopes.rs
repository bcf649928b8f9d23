//! Several effects for each level of a variable, such as an intercept and a slope.

use faer::{Mat, MatRef};
use gp_latent::{Scales, Transitions, semidefinite_cholesky};
use serde::{Deserialize, Serialize};

use super::feature::Feature;
use super::scales::unit_scales;
use super::summand::{PriorSampler, Summand};
use crate::correlation::pairs;
use crate::parameter::Parameter;
use crate::variable::Variable;

/// Each level of `variable` has a normal weight for each of the `features`.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Slopes {
    pub variable: usize,
    pub features: Vec<Feature>,
    /// The parameters: an sd for each feature, and a correlation for each pair unless they are independent.
    pub sds: Vec<usize>,
    pub correlations: Vec<usize>,
}

impl Slopes {
    /// That of one level's weights.
    fn covariance(&self, values: &[f64]) -> Mat<f64> {
        let mut correlation = Mat::<f64>::identity(self.width(), self.width());
        for ((j, i), &parameter) in pairs(self.width()).zip(&self.correlations) {
            (correlation[(i, j)], correlation[(j, i)]) = (values[parameter], values[parameter]);
        }
        Mat::from_fn(self.width(), self.width(), |i, j| values[self.sds[i]] * correlation[(i, j)] * values[self.sds[j]])
    }
}

impl Summand for Slopes {
    fn width(&self) -> usize {
        self.features.len()
    }

    fn repeated_by(&self) -> Option<usize> {
        Some(self.variable)
    }

    fn is_stored(&self) -> bool {
        false
    }

    fn variables(&self) -> Vec<usize> {
        self.features.iter().flat_map(Feature::variables).chain([self.variable]).collect()
    }

    fn parameters(&self) -> Vec<usize> {
        [&self.sds[..], &self.correlations].concat()
    }

    fn is_well_formed(&self) -> bool {
        let width = self.width();
        width > 0 && self.sds.len() == width && [0, width * (width - 1) / 2].contains(&self.correlations.len())
    }

    fn scales(&self, _: &[Variable], _: &[Parameter]) -> Option<Box<dyn Scales>> {
        Some(if self.correlations.is_empty() { Box::new(OwnSds(self.sds.clone())) } else { unit_scales() })
    }

    fn correlation(&self) -> Option<Box<dyn Transitions>> {
        let within = || Box::new(WithinLevel { slopes: self.clone(), sds: Vec::new(), covariance: Mat::new() }) as _;
        (!self.correlations.is_empty()).then(within)
    }

    fn columns(&self, _: &[Variable], inputs: MatRef<'_, f64>, derivative: Option<usize>) -> Option<Mat<f64>> {
        Some(Mat::from_fn(inputs.nrows(), self.width(), |row, k| match derivative {
            None => self.features[k].at(inputs, row),
            Some(by) => self.features[k].derivative(inputs, row, by),
        }))
    }

    fn is_random_effect(&self) -> bool {
        true
    }

    fn prior_sampler<'a>(&'a self, _: &'a str, variables: &'a [Variable], inputs: MatRef<'a, f64>) -> PriorSampler<'a> {
        Box::new(move |draw| {
            let (width, covariance) = (self.width(), self.covariance(draw.values));
            let mut root: Vec<f64> = covariance.col_iter().flat_map(|column| column.iter().copied()).collect();
            semidefinite_cholesky(&mut root, width);
            let root = Mat::from_fn(width, width, |i, j| if i >= j { draw.unit * root[j * width + i] } else { 0.0 });
            let effects =
                root * Mat::from_fn(width, variables[self.variable].level_count(), |_, _| draw.random.normal());
            for (row, eta) in draw.predictor.iter_mut().enumerate() {
                let of_level = effects.col_as_slice(inputs[(row, self.variable)] as usize);
                *eta += self
                    .features
                    .iter()
                    .zip(of_level)
                    .map(|(feature, effect)| effect * feature.at(inputs, row))
                    .sum::<f64>();
            }
            Ok(())
        })
    }

    fn level_variable(&self) -> Option<usize> {
        Some(self.variable)
    }

    fn allows_unseen_level(&self, is_derivative: bool) -> bool {
        !is_derivative
    }

    fn unseen_level_sd(&self, inputs: MatRef<'_, f64>, row: usize, values: &[f64]) -> Option<f64> {
        let at = faer::Col::from_fn(self.width(), |k| self.features[k].at(inputs, row));
        Some((at.transpose() * self.covariance(values) * &at).max(0.0).sqrt())
    }
}

/// Independent weights, whose sds are these parameters in turn.
#[derive(Clone)]
struct OwnSds(Vec<usize>);

impl Scales for OwnSds {
    fn write(&mut self, values: &[f64], scales: &mut [f64]) -> f64 {
        scales.iter_mut().zip(self.0.iter().cycle()).for_each(|(scale, &sd)| *scale = values[sd]);
        0.0
    }

    fn pull_back(&self, _: f64, by_log_scale: &[f64], gradient: &mut [f64]) {
        by_log_scale.iter().zip(self.0.iter().cycle()).for_each(|(by, &sd)| gradient[sd] += by);
    }
}

/// The covariance that all levels share, at the latest values.
#[derive(Clone)]
struct WithinLevel {
    slopes: Slopes,
    sds: Vec<f64>,
    covariance: Mat<f64>,
}

impl Transitions for WithinLevel {
    fn set(&mut self, values: &[f64]) {
        (self.sds, self.covariance) =
            (self.slopes.sds.iter().map(|&sd| values[sd]).collect(), self.slopes.covariance(values));
    }

    fn write(&mut self, _: usize, _: &mut [f64], covariance: &mut Mat<f64>) {
        covariance.submatrix_mut(0, 0, self.sds.len(), self.sds.len()).copy_from(&self.covariance);
    }

    fn key(&self, _: usize) -> u64 {
        0
    }

    fn pull_back(&mut self, _: usize, _: &[f64], by_covariance: &mut Mat<f64>, gradient: &mut [f64]) {
        let Slopes { sds, correlations, .. } = &self.slopes;
        sds.iter()
            .enumerate()
            .for_each(|(k, &sd)| gradient[sd] += 2.0 * by_covariance[(k, k)] * self.covariance[(k, k)]);
        for ((j, i), &correlation) in pairs(sds.len()).zip(correlations) {
            let by_entry = 2.0 * by_covariance[(i, j)];
            gradient[correlation] += by_entry * self.sds[i] * self.sds[j];
            [i, j].into_iter().for_each(|k| gradient[sds[k]] += by_entry * self.covariance[(i, j)]);
        }
    }
}

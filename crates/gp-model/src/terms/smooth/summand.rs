//! A smooth term as a summand of its predictor.

use faer::{Mat, MatRef};

use super::nonstationary::{Nonstationary, NonstationaryFactor};
use super::prior::PriorProcess;
use super::process::Smooth;
use crate::terms::summand::{PriorSampler, Summand};
use crate::variable::Variable;

impl Summand for Smooth {
    /// An exact term has no weights of its own.
    fn weight_count(&self, variables: &[Variable]) -> usize {
        self.basis.as_ref().map_or(0, |basis| basis.size() * self.copies(variables))
    }

    fn variables(&self) -> Vec<usize> {
        Smooth::variables(self).collect()
    }

    fn parameters(&self) -> Vec<usize> {
        self.axes().map(|(_, input)| input.lengthscale).chain(self.parameters.iter().copied()).collect()
    }

    fn columns(&self, variables: &[Variable], inputs: MatRef<'_, f64>, derivative: Option<usize>) -> Option<Mat<f64>> {
        self.basis_columns(variables, inputs, derivative)
    }

    fn is_well_formed(&self) -> bool {
        let axes = self.axes().count();
        axes + self.nonstationary.len() > 0
            && !self.parameters.is_empty()
            && self.nonstationary.iter().all(NonstationaryFactor::is_well_formed)
            && self.factors.iter().all(|factor| !factor.inputs.is_empty())
            && self.basis.as_ref().is_none_or(|basis| basis.axes().len() == axes)
    }

    fn is_random_effect(&self) -> bool {
        true
    }

    fn is_curve(&self) -> bool {
        true
    }

    fn has_free_polynomial(&self) -> bool {
        self.nonstationary.iter().any(|factor| matches!(factor.kernel, Nonstationary::Spline { .. }))
    }

    fn prior_sampler<'a>(
        &'a self,
        name: &'a str,
        variables: &'a [Variable],
        inputs: MatRef<'a, f64>,
    ) -> PriorSampler<'a> {
        let process = PriorProcess::new(name, self, variables, inputs);
        Box::new(move |draw| {
            let values = process.draw(draw.values, draw.random)?;
            draw.predictor.iter_mut().zip(values).for_each(|(eta, value)| *eta += draw.unit * value);
            Ok(())
        })
    }

    fn level_variable(&self) -> Option<usize> {
        self.by
    }

    fn allows_unseen_level(&self, is_derivative: bool) -> bool {
        !is_derivative
    }

    fn unseen_level_sd(&self, inputs: MatRef<'_, f64>, row: usize, values: &[f64]) -> Option<f64> {
        self.basis.as_ref().map(|_| self.multiplier(inputs, row) * values[self.sd()])
    }
}

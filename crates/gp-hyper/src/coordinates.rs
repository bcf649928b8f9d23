//! Unconstrained coordinates for the free parameters, and their priors.

use std::borrow::Cow;

use faer::Mat;
use gp_model::internal::{CorrelationMatrix, Design, Parameter, Purpose, Transform, Treatment};

/// The map from a position to the values of all parameters.
#[derive(Debug, Clone)]
pub struct Coordinates {
    free: Vec<(usize, Transform)>,
    parameters: Vec<Parameter>,
    has_jacobian: bool,
    /// The coordinates of their parameters are those of partial correlations.
    matrices: Vec<CorrelationMatrix>,
}

impl Coordinates {
    pub(crate) fn new(design: &Design, purpose: Purpose) -> Self {
        let free = design.parameters.iter().enumerate().filter(|(_, parameter)| parameter.treatment == Treatment::Free);
        let (mut parameters, matrices, has_jacobian) =
            (design.parameters.clone(), design.correlation_matrices(), purpose == Purpose::Sample);
        for matrix in matrices.iter().filter(|_| has_jacobian) {
            matrix.partial_priors(&design.parameters).for_each(|(index, prior)| parameters[index].prior = Some(prior));
        }
        Self {
            free: free.map(|(index, parameter)| (index, Transform::of(parameter))).collect(),
            parameters,
            has_jacobian,
            matrices,
        }
    }

    /// The number of coordinates.
    pub fn dimension(&self) -> usize {
        self.free.len()
    }

    /// The parameter of each coordinate.
    pub fn parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.free.iter().map(|&(index, _)| &self.parameters[index])
    }

    /// The place of each one's parameter among all.
    pub fn indices(&self) -> impl Iterator<Item = usize> {
        self.free.iter().map(|&(index, _)| index)
    }

    /// Writes every value. One that is neither free nor fixed gets 1, for the solver to replace.
    pub fn write_values(&self, position: &[f64], values: &mut [f64]) {
        for (value, parameter) in values.iter_mut().zip(&self.parameters) {
            *value = if let Treatment::Fixed(fixed) = parameter.treatment { fixed } else { 1.0 };
        }
        self.write_free(position, values);
    }

    /// Writes the values of the free parameters, and leaves the others.
    pub fn write_free(&self, position: &[f64], values: &mut [f64]) {
        self.free.iter().zip(position).for_each(|(&(index, transform), &x)| values[index] = transform.apply(x).0);
        self.matrices.iter().for_each(|matrix| matrix.complete(values));
    }

    /// The free parameters at `position`, with partial correlations in place of whole ones.
    fn partial_values(&self, position: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.parameters.len()];
        self.free.iter().zip(position).for_each(|(&(index, transform), &x)| values[index] = transform.apply(x).0);
        values
    }

    /// How each parameter changes with a small `step` from `position`.
    pub fn changes(&self, position: &[f64], step: impl Iterator<Item = f64>) -> Vec<f64> {
        let mut partial = vec![0.0; self.parameters.len()];
        self.derivatives(position).zip(step).for_each(|((index, derivative), step)| partial[index] = derivative * step);
        let (mut changes, values) = (partial.clone(), self.partial_values(position));
        for (matrix, &index) in
            self.matrices.iter().flat_map(|matrix| matrix.parameters.iter().map(move |index| (matrix, index)))
        {
            let mut gradient: Vec<f64> = (0..partial.len()).map(|other| f64::from(other == index)).collect();
            matrix.pull_back(&values, &mut gradient);
            changes[index] = gp_base::simd::dot(&gradient, &partial);
        }
        changes
    }

    /// The derivative of each free parameter, or of its logarithm if it is positive, by each coordinate.
    pub(crate) fn rates(&self, position: &[f64]) -> Mat<f64> {
        let (values, mut rates) = (self.values(position), Mat::zeros(position.len(), position.len()));
        for k in 0..position.len() {
            let changes = self.changes(position, (0..position.len()).map(|other| f64::from(other == k)));
            for (rate, &(index, _)) in rates.col_as_slice_mut(k).iter_mut().zip(&self.free) {
                *rate = changes[index] / if self.parameters[index].is_positive() { values[index] } else { 1.0 };
            }
        }
        rates
    }

    /// The values of all parameters at `position`.
    pub fn values(&self, position: &[f64]) -> Vec<f64> {
        let mut values = vec![0.0; self.parameters.len()];
        self.write_values(position, &mut values);
        values
    }

    /// The position at which each free parameter has about the value that `value_of` gives for its index.
    pub fn position(&self, mut value_of: impl FnMut(usize) -> f64) -> Vec<f64> {
        self.free.iter().map(|&(index, transform)| transform.invert(value_of(index))).collect()
    }

    /// Moves `position` so that a parameter, if it is free, has about this value.
    pub fn set(&self, position: &mut [f64], parameter: usize, value: f64) {
        if let Some(coordinate) = self.free.iter().position(|&(index, _)| index == parameter) {
            position[coordinate] = self.free[coordinate].1.invert(value);
        }
    }

    /// For each coordinate, the index of its parameter and the derivative of that parameter with respect to it.
    pub fn derivatives(&self, position: &[f64]) -> impl Iterator<Item = (usize, f64)> {
        self.free.iter().zip(position).map(|(&(index, transform), &x)| (index, transform.apply(x).1))
    }

    /// The log prior alone.
    pub fn log_prior(&self, position: &[f64]) -> f64 {
        self.free.iter().zip(position).map(|(&coordinate, &x)| self.prior_along(coordinate, x, 0.0).0).sum()
    }

    /// Returns the log prior, and writes the `gradient` of the log prior plus the log likelihood.
    ///
    /// `by_parameter` is the likelihood's gradient with respect to each coefficient and to the logarithm of each
    /// positive parameter. The chain rule carries it to the coordinates.
    pub fn add_prior(&self, position: &[f64], by_parameter: &[f64], gradient: &mut [f64]) -> f64 {
        let (mut total, mut by_parameter) = (0.0, Cow::Borrowed(by_parameter));
        self.matrices.iter().for_each(|matrix| matrix.pull_back(&self.partial_values(position), by_parameter.to_mut()));
        for ((&coordinate, &x), gradient) in self.free.iter().zip(position).zip(gradient) {
            let log_prior;
            (log_prior, *gradient) = self.prior_along(coordinate, x, by_parameter[coordinate.0]);
            total += log_prior;
        }
        total
    }

    /// One coordinate's share of that.
    fn prior_along(&self, (index, transform): (usize, Transform), x: f64, by_parameter: f64) -> (f64, f64) {
        let (parameter, (value, derivative, jacobian_gradient)) = (&self.parameters[index], transform.apply(x));
        let (log_prior, prior_gradient) = parameter.prior.map_or((0.0, 0.0), |prior| prior.log_density(value));
        let gradient = by_parameter * if parameter.is_positive() { derivative / value } else { derivative }
            + prior_gradient * derivative;
        match self.has_jacobian {
            true => (log_prior + (derivative / parameter.unit()).ln(), gradient + jacobian_gradient),
            false => (log_prior, gradient),
        }
    }
}

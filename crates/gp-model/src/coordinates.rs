//! Unconstrained coordinates for the free parameters, and their priors.

use gp_family::Prior;
use gp_family::internal::Density;

use crate::design::Design;
use crate::parameter::{Parameter, Purpose, Treatment};

#[derive(Debug, Clone, Copy)]
enum Transform {
    Exp,
    Logistic { lower: f64, width: f64 },
    Affine { centre: f64, scale: f64 },
}

impl Transform {
    fn of(parameter: &Parameter) -> Self {
        match parameter.prior {
            Some(Prior(Density::Uniform { lower, upper })) => Self::Logistic { lower, width: upper - lower },
            prior if parameter.is_positive() || prior.is_some_and(|prior| prior.is_positive()) => Self::Exp,
            _ => Self::Affine { centre: parameter.centre, scale: parameter.unit() },
        }
    }

    /// The value at `x`, its derivative, and the derivative of that derivative's logarithm.
    fn apply(self, x: f64) -> (f64, f64, f64) {
        match self {
            Self::Exp => (x.exp(), x.exp(), 1.0),
            Self::Logistic { lower, width } => {
                let (p, q) = ((1.0 + (-x).exp()).recip(), (1.0 + x.exp()).recip());
                (lower + width * p, width * p * q, q - p)
            }
            Self::Affine { centre, scale } => (centre + scale * x, scale, 0.0),
        }
    }

    /// The coordinate of `value`, or of a value well inside the support if it is not.
    fn invert(self, value: f64) -> f64 {
        match self {
            Self::Exp => value.ln(),
            Self::Logistic { lower, width } => {
                let p = ((value - lower) / width).clamp(if lower == 0.0 && value > 0.0 { 1e-12 } else { 0.05 }, 0.95);
                (p / (1.0 - p)).ln()
            }
            Self::Affine { centre, scale } => (value - centre) / scale,
        }
    }
}

/// The map from a position to the values of all parameters.
#[derive(Debug)]
pub(crate) struct Coordinates {
    free: Vec<(usize, Transform)>,
    parameters: Vec<Parameter>,
    has_jacobian: bool,
}

impl Coordinates {
    pub fn new(design: &Design, purpose: Purpose) -> Self {
        let free = design.parameters.iter().enumerate().filter(|(_, parameter)| parameter.treatment == Treatment::Free);
        Self {
            free: free.map(|(index, parameter)| (index, Transform::of(parameter))).collect(),
            parameters: design.parameters.clone(),
            has_jacobian: purpose == Purpose::Sample,
        }
    }

    pub fn dimension(&self) -> usize {
        self.free.len()
    }

    /// The parameter of each coordinate.
    pub fn parameters(&self) -> impl Iterator<Item = &Parameter> {
        self.free.iter().map(|&(index, _)| &self.parameters[index])
    }

    /// Writes every value. One that is neither free nor fixed gets 1, for the solver to replace.
    pub fn write_values(&self, position: &[f64], values: &mut [f64]) {
        for (value, parameter) in values.iter_mut().zip(&self.parameters) {
            *value = if let Treatment::Fixed(fixed) = parameter.treatment { fixed } else { 1.0 };
        }
        self.free.iter().zip(position).for_each(|(&(index, transform), &x)| values[index] = transform.apply(x).0);
    }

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

    /// Each coordinate's parameter, and the derivative of its value.
    pub fn stretches(&self, position: &[f64]) -> impl Iterator<Item = (usize, f64)> {
        self.free.iter().zip(position).map(|(&(index, transform), &x)| (index, transform.apply(x).1))
    }

    /// Returns the log prior, and writes the gradient of it plus a likelihood whose `slopes` are
    /// by each coefficient and by the logarithm of each positive parameter.
    pub fn add_prior(&self, position: &[f64], slopes: &[f64], gradient: &mut [f64]) -> f64 {
        let mut total = 0.0;
        for ((&(index, transform), &x), gradient) in self.free.iter().zip(position).zip(gradient) {
            let (parameter, (value, stretch, stretch_slope)) = (&self.parameters[index], transform.apply(x));
            let (log_prior, prior_slope) = parameter.prior.map_or((0.0, 0.0), |prior| prior.log_density(value));
            *gradient =
                slopes[index] * if parameter.is_positive() { stretch / value } else { stretch } + prior_slope * stretch;
            total += log_prior;
            if self.has_jacobian {
                total += (stretch / parameter.unit()).ln();
                *gradient += stretch_slope;
            }
        }
        total
    }
}
